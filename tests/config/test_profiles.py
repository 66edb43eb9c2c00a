import pytest

from rigfuse.config import InputError, parse_rig
from rigfuse.config.profiles import profiles
from rigfuse.drivers import create_drivers
from rigfuse.drivers.line_fields import reading
from rigfuse.simulators import Simulation, serve
from support import DATA, ROOT
from support.ports import free_port
from support.rigs import Fixed, evaluate, rig_of

MINE = """
format = 1
[device]
driver = "modbus"
unit_id = 7
[variables]
"in{n}" = { n = [1, 2], register = 40011, step = 2, type = "int32", unit = "mA", scale = 1e-3, loop = "ne43" }
t = { address = 0, type = "int16", unit = "degC", scale = 0.1, range = [0, 100], invalid = [0x8000] }
beat = { address = 1, type = "uint16", unit = "1", heartbeat = "5 s" }
"""


def rig(profile, folder=None, keys="", **channels):
    lines = "".join(f'{name} = {{ device = "d", {own} }}\n' for name, own in channels.items())
    device = f'[devices.d]\nprofile = "{profile}"\nurl = "tcp://127.0.0.1:{free_port()}"\n{keys}\n'
    return rig_of(f"{device}[channels]\n{lines}", folder)


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.toml").write_text(MINE, "utf-8-sig")
    return lambda **channels: rig("mine.toml", tmp_path, **channels)


def test_a_channels_unit_is_converted_to_and_its_scale_acts_on_the_profiles_value(mine):
    made = mine(
        t='variable = "t", unit = "degF"',
        level='variable = "in2", unit = "mm", scale = 125, offset = -500',
        plain='address = 50, type = "uint16", unit = "1"',
    )
    assert list(made.channels) == ["t", "level", "plain", "d_beat"]
    assert (made.devices["d"].table.unit_id, made.channels["level"].place) == (7, ("holding", 12))
    values = evaluate(made, t=250, level=12000)
    assert (values["t"]["value"], values["level"]["value"]) == pytest.approx((77, 1000))
    values = evaluate(made, t=1001, level=0)
    assert (values["t"]["flags"], values["level"]["flags"]) == (["out_of_range"], ["loop_fault"])
    assert evaluate(made, t=-32768)["t"]["flags"] == ["invalid"]


def test_the_rigs_text_keeps_the_profile_as_it_was(mine, tmp_path):
    first = mine(t='variable = "t"')
    (tmp_path / "mine.toml").write_text(MINE.replace("0.1,", "0.01,"))
    assert mine(t='variable = "t"').channels["t"].scale == 0.01
    (tmp_path / "mine.toml").unlink()
    then = parse_rig(first.text, first.path)
    assert (then.channels["t"].scale, then.text) == (0.1, first.text)


@pytest.mark.parametrize(
    ("raw", "status", "code", "expected"),
    [
        (32768, 0, 0x180, (12, "good")),
        (0, 0b1000, 0x180, (None, "bad")),
        (65535, 0b10, 0x180, (20, "uncertain")),
        (32768, 0, 0x143, (None, "bad")),
    ],
)
def test_an_adam_input_follows_its_status_and_its_range(raw, status, code, expected):
    adam = rig("adam-6217", x='variable = "ai3"')
    assert [table.place[1] for table in adam.channels.values()] == [3, 106, 203]
    x = evaluate(adam, x=raw, d_ai3_status=status, d_ai3_range=code)["x"]
    assert (x["value"], x["quality"]) == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("A +13.542 +24.57 +16.667 +15.444 N2", [13.542, 15.444]),
        ("A +13.60 +24.38 +16.67 +15.44 +15.00 Air HLD LCK", [13.6, 15.44]),
        ("A +13.60 +24.38 +16.67 +15.44 CO2 MOV", [13.6, None]),
        ("A +13.60 +24.38 +16.67 +15.44 Air ADC", [None, None]),
    ],
)
def test_alicat_lines(line, expected):
    alicat = rig(
        "alicat-m", p='variable = "pressure", unit = "psi"', q='variable = "mass_flow", unit = "SLPM"'
    )
    match = alicat.devices["d"].table.reply.search(line)
    found = [reading(match, table, ".") for table in alicat.channels.values()]
    assert [None if fault else value for value, fault in found] == expected


VARIABLES = {
    "adam-6217": 'variable = "ai7_10v"',
    "alicat-m": 'variable = "temperature", unit = "degC"',
    "digirail-2a": 'variable = "ai2", unit = "degC", scale = 0.1',
    "keysight-34970a": 'variable = "pt100", input = 105',
    "sitrans-fc410": 'variable = "mass_flow", unit = "kg/h"',
}


@pytest.mark.parametrize("name", profiles())
async def test_each_shipped_profile_names_its_source_and_reads_its_simulator(name):
    text = (ROOT / f"config/profiles/{name}.toml").read_text()
    assert "Not tried on hardware" in text and "\nsource = " in text
    made = rig(name, x=VARIABLES[name])
    async with serve(made, Simulation(made)):
        (driver,) = create_drivers(made)
        sample = await driver.read()
        await driver.close()
    x = evaluate(made, **dict(zip(made.channels, sample.values, strict=True)))["x"]
    assert (x["value"], x["quality"]) == (pytest.approx(1, abs=0.001), "good")


@pytest.mark.parametrize(
    ("profile", "text", "channel", "message"),
    [
        ("adam6217", "", 'variable = "ai0"', 'devices.d.profile: .* Did you mean "adam-6217"'),
        ("adam-6217", "", 'variable = "ai8"', 'channels.x.variable: "ai8" is not a variable of adam-6217'),
        ("adam-6217", "", 'variable = "ai0", unit = "mm"', "x.unit: the variable is in mA.* Give a scale"),
        ("alicat-m", "", 'variable = "pressure"', "channels.x.unit: is required"),
        ("none.toml", "", 'variable = "t"', "none.toml cannot be read"),
        ("p.toml", "[device", 'variable = "t"', "devices.d.profile: p.toml: Expected"),
        ("p.toml", MINE.replace("format = 1", "format = 2"), 'variable = "t"', "p.toml: format: must be 1"),
        ("p.toml", MINE.replace("n = [1, 2], ", ""), 'variable = "t"', r"in{n}\.n: is required"),
    ],
)
def test_mistakes_are_named(tmp_path, profile, text, channel, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        rig(profile, tmp_path, x=channel)


def test_what_a_profile_states_in_its_own_unit_is_converted_with_the_value(tmp_path):
    (tmp_path / "p.toml").write_text(
        MINE
        + """
        [variables.p]
        address = 5
        type = "float32"
        unit = "kPa"
        u = 0.3
        uncertainty = [{ name = "a", expanded = 0.8, k = 2 }, { name = "b", u = "2.4% of reading" }]
        loop = "ne43"
        loop_range = [0, 100]
        [variables.c]
        address = 9
        type = "float32"
        unit = "kPa"
        curve = { coefficients = [1, 1] }
        """
    )
    made = rig("p.toml", tmp_path, x='variable = "p", unit = "Pa"', y='variable = "p", unit = "Pa", u = 0')
    x, y = map(evaluate(made, x=50, y=50).get, "xy")
    assert (x["value"], x["u"], x["quality"]) == pytest.approx((50_000, 1300, "good"))
    assert y["u"] == pytest.approx((400**2 + 1200**2) ** 0.5)
    with pytest.raises(InputError, match=r"channels\.x: the profile's curve"):
        rig("p.toml", tmp_path, x='variable = "c", unit = "Pa"')


def test_a_format_1_profile_is_read_and_a_later_one_refused(tmp_path):
    text = (DATA / "profile-format-1.toml").read_text()
    (tmp_path / "old.toml").write_text(text)
    made = rig("old.toml", tmp_path, i='variable = "ai3"', t='variable = "board"')
    assert (made.channels["i"].place, made.channels["t"].place) == (("holding", 4), ("holding", 100))
    values = evaluate(made, i=12, t=215, d_ai3_open=0)
    assert (values["i"]["value"], values["t"]["value"]) == pytest.approx((12, 21.5))
    assert evaluate(made, i=12, t=215, d_ai3_open=1)["i"]["quality"] == "bad"
    (tmp_path / "new.toml").write_text(text.replace("format = 1", "format = 2"))
    with pytest.raises(InputError, match=r"new\.toml: format"):
        rig("new.toml", tmp_path, t='variable = "board"')


HART = """
format = 1
device = { driver = "hart" }
variables.p = { variable = "pv", unit = "kPa", u = 0.3 }
variables.t = { variable = "sv", unit = "degC", u = 0.3 }
"""


@pytest.mark.parametrize(
    ("channel", "sent", "expected"),
    [
        ('variable = "p", unit = "bar"', 150, (1.5, 0.003)),
        ('variable = "p", unit = "bar", scale = 0.01, offset = 1', 150, (2.5, 0.003)),
        ('variable = "t", unit = "degF"', 25, (77, 0.54)),
    ],
)
async def test_what_a_hart_driver_converts_is_not_converted_again(tmp_path, channel, sent, expected):
    (tmp_path / "p.toml").write_text(HART)
    made = rig("p.toml", tmp_path, x=channel)
    transmitter = parse_rig(made.text.replace(channel, channel.partition(",")[0]))  # in the profile's unit
    async with serve(transmitter, Fixed(x=sent)):
        (driver,) = create_drivers(made)
        sample = await driver.read()
        await driver.close()
    x = evaluate(made, x=sample.values[0])["x"]
    assert (x["value"], x["u"]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "stated", ['u = "1% of reading"', 'uncertainty = [{ name = "a", u = "1% of reading" }]']
)
def test_a_profiles_part_of_the_reading_is_not_moved_to_another_zero(tmp_path, stated):
    (tmp_path / "p.toml").write_text(MINE + f'i = {{ address = 5, type = "int16", unit = "mA", {stated} }}')
    level = 'variable = "i", unit = "mm", scale = 125, offset = -500'
    # At 4 mA the error is 5 mm, and 1 % of the level is none.
    with pytest.raises(InputError, match=r'channels\.x: the profile\'s "% of reading"'):
        rig("p.toml", tmp_path, x=level)
    assert evaluate(rig("p.toml", tmp_path, x=f"{level}, u = 5, uncertainty = []"), x=4)["x"]["u"] == 5
