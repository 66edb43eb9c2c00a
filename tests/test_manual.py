"""The manual's rig files load, its commands run, and its links and options exist."""

import ast
import asyncio
import importlib
import json
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest
import typer

from rigfuse.cli.main import app
from rigfuse.config import Fault, InputError, parse_rig
from rigfuse.config.schema import Table
from rigfuse.drivers import create_drivers
from support import DATA, ROOT
from support.manual import blocks
from support.processes import rigfuse
from support.rigs import evaluate, on_free_ports
from support.servers import http
from support.subscriber import Subscriber
from support.waiting import wait_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# They are the set-up that this suite runs in, or that the tests of installation repeat.
SET_UP = ("make", "pip")
SERVICES = {"simulate": "serving", "run": "scanning"}


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name)


def whole(text):
    """A fragment, with what every rig file must have."""
    if not re.search(r"^\[(channels|models)", text, re.M):
        text += '\n[channels.spare]\nunit = "1"\n'
    return text if "[rig]" in text else f'[rig]\nname = "manual"\n{text}'


@pages_with("toml")
def test_rig_files_load_alone_or_after_the_block_before(page):
    before = ""
    for block in blocks(page, "toml"):
        try:
            rig = parse_rig(whole(block))
        except InputError:
            rig = parse_rig(whole(before + block))
        assert rig.plan.units
        before = block


def commands(page):
    """Each command of the page's shell blocks as words, with its here-document if it has one."""
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for found in re.finditer(r"^(.+?)(?: <<'(\w+)'\n((?s:.*?))^\2)?$", script, re.M):
        if words := shlex.split(found[1], comments=True):
            yield words, found[3]


def outputs_are_up(rig):
    port = parse_rig(rig.read_text()).outputs["web"].listen.port
    with http.open(f"http://127.0.0.1:{port}/api/v1/status") as reply:
        return all(output["ok"] for output in json.load(reply)["outputs"].values())


def first_good_value(broker, topic):
    with Subscriber(broker.port, topic) as subscriber:

        def good():
            values = (json.loads(message.payload) for message in subscriber.on(topic))
            return [value for value in values if value["quality"] == "good"]

        wait_for(good)
        return good()[0]


@pages_with("sh")
def test_commands_run_in_their_order(page, tmp_path, monkeypatch, processes, request):
    monkeypatch.chdir(tmp_path)
    broker = None
    script, rig = list(commands(page)), tmp_path / "rig.toml"
    if blocks(page, "toml") and not any(words[1] == "init" for words, _ in script):
        rig.write_text(on_free_ports(whole(blocks(page, "toml")[0])))
    for words, document in script:
        match words:
            case ["cat", ">", name]:
                Path(name).write_text(document)
            case ["rigfuse", service, *args] if service in SERVICES:
                processes.start(service, *args).says(SERVICES[service])
                if service == "run" and broker:
                    wait_for(lambda: outputs_are_up(rig))
            case ["mosquitto", "-p", _]:
                broker = request.getfixturevalue("mosquitto")
                rig.write_text(re.sub(r"mqtt://127[\d.:]+", broker.url, rig.read_text()))
            case ["mosquitto_sub", "-p", _, "-t", topic, "-C", "1"]:
                value = first_good_value(broker, topic)
                shown = json.loads(blocks(page, "json")[0])
                assert (value.keys(), value["unit"]) == (shown.keys(), shown["unit"])
                assert value["expanded"] == pytest.approx(shown["expanded"], rel=0.05)
            case ["rigfuse", *args]:
                done = rigfuse(*args)
                for _ in range(4):  # by chance, noise is now and then judged unsteady
                    if args[0] == "zero" and done.status:
                        done = rigfuse(*args)
                assert done.status == 0, (words, done.out, done.err)
                assert "Quality: bad" not in done.out, words
                if args[0] == "init" and rig.exists():
                    rig.write_text(on_free_ports(rig.read_text()).replace('"500 ms"', '"20 s"'))
            case ["python3", "-c", code, ">", name]:
                Path(name).write_bytes(subprocess.check_output([sys.executable, "-c", code]))
            case ["chmod", mode, name]:
                Path(name).chmod(int(mode, 8))
            case _:
                assert words[0] in SET_UP, words


def options(command):
    found = {name for param in command.params for name in (*param.opts, *param.secondary_opts)}
    return found.union(*map(options, getattr(command, "commands", {}).values()))


def test_the_manual_names_every_option_and_no_other():
    real = {name for name in options(typer.main.get_command(app)) if name.startswith("--")}
    others = re.compile(r"^.*(systemctl|benchmarks/|make |mosquitto_|pytest|curl ).*$", re.M)
    named = {
        name
        for page in PAGES
        for name in re.findall(r"(?<![\w-])--[a-z][\w-]*", others.sub("", page.read_text()))
    }
    assert (sorted(named - real - {"--help"}), sorted(real - named)) == ([], [])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"
    assert page == PAGES[0] or str(page.relative_to(ROOT)) in PAGES[0].read_text()


async def test_the_model_and_the_driver_of_the_released_page_on_extending(monkeypatch):
    page = DATA / "released/0.1.0/extending.md"
    for source in blocks(page, "python"):
        module = ModuleType("rigfuse." + re.match(r"# (.*)\.py", source)[1].replace("/", "."))
        module.__package__ = module.__name__.rpartition(".")[0]
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(source, vars(module))
    monkeypatch.setattr("rigfuse.config.models.KINDS", ("weir",))
    monkeypatch.setattr("rigfuse.config.load.DRIVERS", ("balance",))
    rig = parse_rig(on_free_ports(whole(blocks(page, "text")[0])))

    flow = evaluate(rig, head=200)["notch.flow"]
    assert (flow["value"], flow["quality"]) == (pytest.approx(24.42, abs=0.005), "good")
    assert flow["u"] / flow["value"] == pytest.approx(math.hypot(2.5 * 0.5 / 200, 0.003 / 0.578))

    async def balance(reader, writer):
        if await reader.read(1) == b"W":
            writer.write(bytes([0, 0, 1, 2, 3]))
        await reader.read()
        writer.close()

    async with await asyncio.start_server(balance, "127.0.0.1", rig.devices["scale"].table.url.endpoint.port):
        (driver,) = create_drivers(rig)
        assert (await driver.read()).values == [258]
        await driver.close()


def sources(*folders):
    return [path for folder in folders for path in (ROOT / folder).rglob("*.py")]


def flags_in(node):
    """The expressions at this node of the source that may be a flag."""
    match node:
        case ast.Call(ast.Attribute(attr="flagged" | "spoiled") | ast.Name("Uncorrected"), [flag, *_]):
            yield flag
        case ast.Call(ast.Name("_raise"), [_, flag, *_]):
            yield flag
        case ast.Subscript(mapping, flag, ast.Store()) if "flags" in ast.unparse(mapping):
            yield flag
        case ast.Assign([ast.Name("flags")], value) | ast.AugAssign(ast.Name("flags"), _, value):
            for part in ast.walk(value):
                match part:
                    case ast.Dict(words) | ast.Set(words) | ast.Tuple(words) | ast.List(words):
                        yield from filter(None, words)
                    case ast.DictComp(flag):
                        yield flag


def test_the_page_of_flags_has_every_flag_and_no_other():
    code = [
        path.read_text()
        for path in sources("fusion", "config", "calibration", "records", "workflows", "daemon")
    ]
    raised = {fault.flag for fault in Fault if fault} | {
        found[1]
        for text in code
        for node in ast.walk(ast.parse(text))
        for flag in flags_in(node)
        if (found := re.match(r"f?'(\w+)[:']", ast.unparse(flag)))
    }
    page = (ROOT / "docs/reference/flags.md").read_text()
    general, particular = page.split("## Of particular")
    listed = set(re.findall(r"`(\w+)", "".join(re.findall(r"(?m)^\|[^|]*", general)) + particular))
    written = set(re.findall(r'"(\w+)[:"]', "".join(code))) | raised
    assert {"invalid", "excluded", "stopped", "logbook_unreadable", "transition"} <= raised
    assert (sorted(raised - listed), sorted(listed - written)) == ([], [])


def tables(base=Table):
    for table in base.__subclasses__():
        if table.__module__.startswith("rigfuse."):
            yield table
        yield from tables(table)


def test_the_manual_names_every_key_of_the_rig_file():
    for path in sources("config", "fusion"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        importlib.import_module(".".join(("rigfuse", *parts)).removesuffix(".__init__"))
    manual = "".join(page.read_text() for page in PAGES)
    named = set(re.findall(r"[`\[](\w+)[`\]]", manual)) | set(re.findall(r"(\w+) += ", manual))
    unnamed = {
        f"{table.__name__}.{field.alias or name}"
        for table in tables()
        for name, field in table.model_fields.items()
        if (field.alias or name) not in named
    }
    assert sorted(unnamed) == []


def test_the_readme_counts_the_cells_of_the_coverage_table():
    table = (
        (ROOT / "docs/explanations/honesty.md")
        .read_text()
        .split("<!-- table -->")[1]
        .split("<!-- end -->")[0]
    )
    cells = [cell.strip() for row in re.findall(r"(?m)^\| \w.*", table) for cell in row.split("|")[2:-1]]
    held = sum(cell[0] != "(" and "/" in cell and int(cell.split("/")[1]) >= 93 for cell in cells)
    flagged, limits = sum(map(str.isdigit, cells)), sum(cell[0] == "(" for cell in cells)
    assert held + flagged + limits == len(cells)
    for words in (f"[{len(cells)} simulated", f"In {held},", f"In {flagged},", f"The other {limits} "):
        assert words in PAGES[0].read_text()
