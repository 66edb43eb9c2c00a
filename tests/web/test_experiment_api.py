"""The logbook's routes."""

import time

from rigfuse.records.scan import iso_time
from support.web import served, web_rig

BODY = '[channels.p]\nunit = "kPa"\nu = 5\nzeroed = true\n[alarms.high]\nvalue = "p"\nabove = 400\n'


async def test_each_action_and_its_refusals(tmp_path):
    async with served(web_rig(BODY, tmp_path, "writable = true", period="1 s")) as site:

        async def post(path, status=200, **body):
            return await site.json(f"/api/v1/{path}", status, method="POST", json=body)

        now = time.time()
        for ago in range(100, -1, -1):
            site.scan(now - ago, p=3)
        assert (await post("zeros", 400, channel="q"))["field"] == "channel"
        assert "use force" in (await post("zeros", 400, channel="p", value=300))["error"]
        assert (await post("zeros", channel="p", duration=20))["shift"] == -3
        assert (await post("zeros/undo", channel="p"))["kind"] == "zero"

        assert (await post("notes", 400, text="x", at="2999-01-01"))["field"] == "at"
        assert (await post("notes", 400, text="x", at="9999-12-31T23:59-23:00"))["field"] == "at"
        assert (await post("points", 400, label="valve"))["field"] == "label"
        assert (await post("points", 400, duration="1e300"))["field"] == "duration"
        note = await post("notes", text="first")
        await post("withdrawals", id=note["id"])
        await post("withdrawals", 400, id=note["id"])

        site.scan(p=450)
        await post("acknowledgements", alarm="high")
        (alarm,) = (await site.json("/api/v1/alarms"))["alarms"]
        assert alarm["active"] and alarm["acknowledged"]
        kinds = {entry["kind"] for entry in (await site.json("/api/v1/logbook"))["entries"]}
        assert kinds == {"zero", "unzero", "alarm", "acknowledged"}
        assert (await site.json("/api/v1/points?experiment=none", 400))["field"] == "experiment"
        assert "no experiment" in (await site.json("/panel/download/pack", 400))["error"]


async def test_a_table_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("rigfuse.web.point_cache.MAX_POINTS", 2)
    async with served(web_rig(BODY, tmp_path, "writable = true", period="1 s")) as site:
        now = time.time()
        for ago in range(100, -1, -1):
            site.scan(now - ago, p=3)
        for name, ago in (("a", 90), ("b", 60), ("c", 30)):
            start, end = (iso_time(round((now - ago + after) * 1e6)) for after in (0, 20))
            await site.json("/api/v1/points", method="POST", json={"name": name, "from": start, "to": end})
        table = await site.json("/api/v1/points")
        assert ([point["name"] for point in table["points"]], table["earlier"]) == (["b", "c"], 1)
