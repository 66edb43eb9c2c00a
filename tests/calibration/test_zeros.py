"""A zero belongs to one sensor, so it lapses when its channel is pointed at another."""

import json

import pytest

from rigfuse.calibration.zeros import basis_of, lapse
from support.rigs import rig_of

WORD = 'type = "uint16"\n'


@pytest.mark.parametrize(
    ("driver", "then", "same", "other"),
    [
        ("modbus", WORD + "register = 40001", WORD + "address = 0", WORD + "register = 40003"),
        ("modbus", WORD + "address = 0", WORD + "register = 40001", WORD + 'address = 0\ntable = "input"'),
        ("enron", "register = 7001", "register = 7001", "register = 7002"),
        ("scpi", "input = 101", "input = 101", "input = 102"),
        ("scpi", "position = 1", "position = 1", "position = 2"),
        ("scpi", "", "", 'query = "MEAS:CURR?"'),
    ],
)
def test_a_zero_lapses_when_its_channel_reads_another_place(driver, then, same, other):
    def rig(keys):
        device = f'[devices.d]\ndriver = "{driver}"\nurl = "tcp://127.0.0.1:5020"\n'
        return rig_of(f'{device}[channels.p]\ndevice = "d"\nunit = "kPa"\n{keys}')

    entry = {"channel": "p", "basis": json.loads(json.dumps(basis_of(rig(then), "p")))}
    assert lapse(rig(other), entry)
    assert not lapse(rig(same), entry)
    assert not lapse(rig_of('[channels.p]\nunit = "kPa"'), entry)
