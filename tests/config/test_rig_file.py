import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigfuse.config import InputError, load_rig, parse_rig
from rigfuse.config.endpoints import SerialPort, Socket
from rigfuse.config.rigs import example_text, examples
from support.rigs import evaluate, rig_of

HOLDUP = example_text("holdup")


@pytest.mark.parametrize("name", examples())
def test_every_example_loads(name):
    assert parse_rig(example_text(name)).name == name


def test_paths_are_relative_to_the_file(tmp_path):
    rig = parse_rig(HOLDUP, tmp_path / "rig.toml")
    assert rig.state_dir == tmp_path / "state"
    assert rig.devices["pt1"].table.url.endpoint == Socket("127.0.0.1", 5020)
    assert rig.devices["pt2"].table.url.endpoint == SerialPort(str(tmp_path / "ports/pt2"), 19200, "E")
    assert rig.devices["pt2"].max_age == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["p1", "p2"]', '["p1", "p3"]', r'models.column.heads: "p3" is not a channel.* Did you mean "p2"\?'),
        ('["p1", "p2"]', '["p1", "rho_oil"]', r'models.column.heads: "rho_oil" is in kg/m\^3.* m or Pa'),
        ('["p1", "p2"]', "[]", "models.column.heads: must be a list"),
        ('tap_distance = "taps"', "tap_distance = 1934", r"models.column.tap_distance: .*\[constants\]"),
        ("tap_distance =", "tap_distanse =", 'models.column.tap_distance: is required. Is "tap_distanse"'),
        ('water_height = "water"', 'water_hight = "water"', 'models.column.water_hight: .*"water_height"'),
        ('water_height = "water"', 'water_height = "oil_height"', "cycle: column → oil_height → column"),
        ('kind = "holdup"', 'kind = "hold_up"', 'models.column.kind: .*Did you mean "holdup"'),
        ('{ water_height = "mm" }', '{ water_height = "kg" }', "models.column.units.water_height: .* kg"),
        ('{ water_height = "mm" }', '{ height = "mm" }', "models.column.units.height: is not an output"),
        ("- column.water_height", "- column", 'models.oil_height.expression: "column" has several outputs'),
        ("unit_id = 1", "unitid = 1", 'devices.pt1.unitid: is not a key here. Did you mean "unit_id"'),
        ("unit_id = 7", "unit_id = 300", "devices.pt2.unit_id: must be less than or equal to 255"),
        ("unit_id = 7", "unit_id = 0", "devices.pt2: unit_id 0 is the broadcast address"),
        ("unit_id = 7", 'max_age = "10 ms"', "devices.pt2.max_age: is shorter"),
        ('driver = "line"', 'driver = "lines"', 'devices.level.driver: .*Did you mean "line"'),
        ("tcp://127.0.0.1:5020", "udp://127.0.0.1:5020", "devices.pt1.url: must start with tcp://"),
        ("127.0.0.1:5020", "127.0.0.1:99999", "devices.pt1.url: needs a host and a port"),
        ("pt2?baud=19200", "pt2?bauds=19200", 'devices.pt2.url: "bauds" .*Did you mean "baud"'),
        ("rtu://ports/pt2", "rtu://dev/ttyUSB0", "devices.pt2.url: .*third slash: rtu:///dev/ttyUSB0"),
        ("rtu://ports/pt2", "rtu://192.0.2.1:4001", r"devices.pt2.url: .*write rtu\+tcp://192.0.2.1:4001"),
        ("pt2?baud", "pt2;baud", "devices.pt2.url: a port's settings follow a question mark"),
        ("pt2?baud=19200", "pt2?baud=9600&baud=19200", "devices.pt2.url: gives a port setting twice"),
        ("unit_id = 7", "slave = 7", "devices.pt2.slave: is not a key here. The keys are driver, .*unit_id"),
        ("(?P<liquid>", "(?<liquid>", r"devices.level.reply: .*Name a group with \(\?P<"),
        ('"state"', '"C:\\dados"', r"line \d+, .*Windows path in single quotes"),
        (
            "[channels.p2]",
            '[channels.t1]\ndevice = "pt1"\nregister = 40002\ntype = "float32"\nunit = "K"\n[channels.p2]',
            'channels.t1.register: starts inside "p1", a float32 that takes 2 registers',
        ),
        ("serial://ports/level", "serial://ports/pt2", "devices.level.url: is the same port as devices.pt2"),
        ('"READ\\r"', "'READ\\r'", "devices.level.request: ends in a backslash"),
        ("(?P<liquid>", "((?P<liquid>", "devices.level.reply: is not a regular expression"),
        ('field = "u"', 'field = "v"', 'channels.water_u.field: "v" is not a named group'),
        ('device = "pt1"', 'device = "pt"', 'channels.p1.device: "pt" is not a device'),
        ('device = "pt1"', "", "channels.p1.device: is required"),
        ("address = 0 ", "register = 0 ", "channels.p1: register 0 is not a number like 40001"),
        ("address = 0 ", "address = 65535 ", "channels.p1: .* runs past the end"),
        ("address = 0 ", "", "channels.p1: needs either address"),
        ('type = "float32"', "", "channels.p1: needs a type"),
        ('order = "ABCD"', 'order = "ACBD"', 'channels.p1.order: must be "ABCD"'),
        ("range = [0, 2000]", "range = [2000, 0]", "channels.p1.range: the lower end"),
        ("range = [0, 2000]", "", r'channels.p1.uncertainty\[2\].half_width: a "% of span" needs'),
        ("expanded = 6, k = 2", "expanded = 6", r"channels.p1.uncertainty\[3\]: expanded and its coverage"),
        (
            '"bias", u = 9',
            '"bias", u = -9',
            r"channels.p2.uncertainty\[2\].u: must be finite and not negative",
        ),
        ('"bias", u = 9', '"noise", u = 9', r"channels.p2.uncertainty\[2\].name: .* already"),
        (
            '"bias", u = 9',
            '"bias", u = 9, efect = "random"',
            r'uncertainty\[2\].efect: .*Did you mean "effect"',
        ),
        ("[[0.04, -2e-5], [-2e-5, 2e-8]]", "[[0.04, 1], [1, 2e-8]]", "p1.curve.covariance: .*semidefinite"),
        ("[[0.04, -2e-5], [-2e-5, 2e-8]]", "[[0.04], [1, 2e-8]]", "p1.curve.covariance: 2 coefficients need"),
        ('u_from = "water_u"', 'u_from = "water"', "channels.water.u_from: .* not another channel"),
        ("scale = 0.01", "scale = 0,01", r"line \d+, column \d+: .*Write decimals with a point"),
        ("scale = 0.01", 'scale = "0.01"', "channels.p2.scale: must be a number"),
        ("scale = 0.01", "scale = nan", "channels.p2.scale: must be a finite number"),
        ('1934, unit = "mm"', '1934, unit = "milimetro"', 'constants.taps.unit: "milimetro" is not a known'),
        ('"mm", u = 1 }', '"mm", u = 1, effect = "random" }', "constants.taps: .* is systematic"),
        ("barometer = {", "p1 = {", "constants.p1: has the same name as channels.p1"),
        ("[channels.water_u]", '[channels."a/#"]', "channels.a/#: a name starts with a letter"),
        ('name = "holdup"', 'name = "my rig/+"', "rig.name: may have"),
        ('period = "100 ms"', "period = 100", "rig.period: must be a number with its unit"),
        ('period = "100 ms"', 'period = "1,000 s"', "rig.period: .*could be 1.000 or 1000"),
        ('period = "100 ms"', 'period = "100 m"', "rig.period: .*cannot be converted to s"),
        ('period = "100 ms"', 'period = "0 s"', "rig.period: must be at least 1 ms"),
        ("coverage = 0.9545", "coverage = 95", "rig.coverage: must be less than 1"),
        ("[mqtt]", "[mqqt]", 'mqqt: is not a section.*Did you mean "mqtt"'),
        ("[mqtt]", '[influxdb]\nurl = "http://127.0.0.1"\n[mqtt]', "influxdb: needs either database"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cause(old, new, message):
    assert old in HOLDUP
    with pytest.raises(InputError, match=rf"^lab\.toml: .*{message}"):
        parse_rig(HOLDUP.replace(old, new, 1), "lab.toml")


@pytest.mark.parametrize("port", ["COM3", "/COM3", "com3"])
def test_a_windows_port_is_not_a_path(port):
    assert parse_rig(HOLDUP.replace("ports/pt2", port)).devices["pt2"].table.url.endpoint.path == "COM3"


def test_a_password_in_a_url_is_refused_without_being_repeated():
    with pytest.raises(InputError, match=r"mqtt\.url") as refusal:
        parse_rig(HOLDUP.replace("mqtt://", "mqtt://me:hunter2@"))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_notepad_saves_them(tmp_path, encoding):
    text = '[rig]\r\nname = "r"\r\n[channels."pressão"]\r\nunit = "°C"\r\n'
    (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
    assert load_rig(tmp_path / "rig.toml").plan.units["pressão"].offset == 273.15


def test_models_may_come_in_any_order():
    rig = rig_of("""
        [models]
        last = { kind = "formula", expression = "first * 2" }
        first = { kind = "formula", expression = "x + 1" }
        [channels]
        x = { unit = "1" }
    """)
    assert evaluate(rig, x=1)["last"]["value"] == 4


@pytest.mark.parametrize(
    ("register", "place"),
    [(40001, ("holding", 0)), (30011, ("input", 10)), (465535, ("holding", 65534)), (10001, ("discrete", 0))],
)
def test_register_numbers_as_in_manuals(register, place):
    kind = "bool" if place[0] == "discrete" else "int16"
    rig = rig_of(f"""
        [devices]
        d = {{ driver = "modbus", url = "tcp://127.0.0.1" }}
        [channels]
        x = {{ device = "d", register = {register}, type = "{kind}", unit = "1" }}
    """)
    assert rig.channels["x"].place == place


ODD = [
    "true",
    "-1",
    "0",
    "1e308",
    "inf",
    "9" * 400,
    '""',
    '"x"',
    "[]",
    "[[1]]",
    '["p1", 1]',
    "{}",
    "{ a = 1 }",
    "2026-01-01",
]


@settings(max_examples=600)
@given(name=st.sampled_from(examples()), which=st.integers(0, 10**4), value=st.sampled_from(ODD))
def test_any_value_for_any_key_loads_or_is_refused_cleanly(name, which, value):
    text = example_text(name)
    spans = [found.span(1) for found in re.finditer(r'\w = ("[^"\n]*"|[-\d.e]+|\[[^\[\]\n]*\])', text)]
    start, end = spans[which % len(spans)]
    with contextlib.suppress(InputError):
        assert parse_rig(text[:start] + value + text[end:]).plan.units


def test_a_shared_gain_error_keeps_the_sign_of_a_negative_constant():
    gain = 'unit = "Pa", u = "1% of reading", shared = "gauge"'
    rig = rig_of(f"""
    [channels]
    p = {{ {gain} }}
    [constants]
    suction = {{ value = -100, {gain} }}
    [models]
    rise = {{ kind = "formula", expression = "p - suction" }}
    """)
    # One gauge read both, so their difference is 1 % off too.
    assert [evaluate(rig, p=p)["rise"]["u"] for p in (100, -100)] == pytest.approx([2, 0], abs=1e-6)
