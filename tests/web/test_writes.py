"""Who may write, and what a write may carry."""

import pytest
from aiohttp import web

from rigfuse.config import InputError
from rigfuse.config.numbers import parse_number
from rigfuse.web import guard, routes
from rigfuse.web.replies import json_reply
from rigfuse.web.writes import MAX_FORM, Form
from support.rigs import rig_of
from support.web import served, web_rig

BODY = '[channels.p1]\nunit = "mm"\nu = 1\n'
READS, WRITES = "a-token-that-only-reads", "a-token-that-also-writes"
TOKENS = 'writable = true\ntoken_env = "READS"\nwrite_token_env = "WRITES"'
FIVE = {"size": "5"}


@pytest.fixture(autouse=True)
def written(monkeypatch):
    """What reached a route that takes one number."""
    sizes, others = [], routes.Site.routes

    async def take(request):
        sizes.append((await Form.of(request, "size")).need("size", parse_number))
        return json_reply({})

    monkeypatch.setattr(routes.Site, "routes", lambda site: [*others(site), web.post("/take", take)])
    monkeypatch.setenv("READS", READS)
    monkeypatch.setenv("WRITES", WRITES)
    return sizes


async def post(site, status, **options):
    return await site.json("/take", status, method="POST", **options)


async def test_nothing_is_written_unless_the_section_allows_it(tmp_path, written):
    async with served(web_rig(BODY, tmp_path)) as site:
        assert "writable = true" in (await post(site, 405, json=FIVE))["error"]
        assert not (await site.json("/panel/rig"))["writable"]
    assert not written


@pytest.mark.parametrize("listen", ["0.0.0.0:8080", "127.0.0.1:8080"])
def test_a_read_token_is_not_enough_to_be_writable(listen):
    with pytest.raises(InputError, match="needs a second one: write_token_env"):
        rig_of(f'{BODY}[web]\nlisten = "{listen}"\nwritable = true\ntoken_env = "READS"')


async def test_the_read_token_never_writes(tmp_path, monkeypatch, written):
    async with served(web_rig(BODY, tmp_path, TOKENS)) as site:
        for wrong in ("", f"Bearer {READS}"):
            refusal = await post(site, 403, json=FIVE, headers={"Authorization": wrong})
            assert refusal["needs"] == "write_token"
        await post(site, 200, json=FIVE, headers={"Authorization": f"Bearer {WRITES}"})
        await site.json("/api/v1/rig", headers={"Authorization": f"Bearer {WRITES}"})
    assert written == [5]
    monkeypatch.setenv("WRITES", READS)
    with pytest.raises(InputError, match="must differ"):
        async with served(web_rig(BODY, tmp_path, TOKENS)):
            pass


async def test_other_sites_are_refused(tmp_path, written):
    async with served(web_rig(BODY, tmp_path, "writable = true")) as site:
        for headers in (
            {"Origin": "http://site.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site", "Origin": site.url},
            {"Host": "site.example", "Origin": "http://site.example"},
        ):
            await post(site, 403, json=FIVE, headers=headers)
        await post(site, 415, data='{"size": 5}')
        await post(site, 415, data=FIVE)
        assert not written
        await post(site, 200, json=FIVE, headers={"Origin": site.url})


async def test_an_error_names_its_field(tmp_path):
    async with served(web_rig(BODY, tmp_path, "writable = true")) as site:
        for body, field in [({"size": "five"}, "size"), ({"size": []}, "size"), ({"sise": 1}, "sise")]:
            assert (await post(site, 400, json=body))["field"] == field
        refusal = await post(site, 400, json={"size": " "})
        assert refusal == {"error": "size: is needed", "field": "size", "message": "is needed"}
        await post(site, 400, json=[1])


async def test_sizes_and_rates_are_limited(tmp_path, monkeypatch, written):
    monkeypatch.setattr(guard, "WRITES_PER_SECOND", 0.01)
    monkeypatch.setattr(guard, "WRITE_BURST", 3)
    async with served(web_rig(BODY, tmp_path, "writable = true")) as site:
        await post(site, 413, json={"size": "5" + " " * MAX_FORM})
        statuses = [(await site.ask("/take", "POST", json=FIVE)).status for _ in range(6)]
        assert statuses[:2] == [200, 200] and statuses[3:] == [429] * 3
        await site.json("/api/v1/notes", method="POST", json={"text": "not crowded out"})
        await site.json("/api/v1/rig")
