"""A scan's JSON is joined by hand for speed, so it is held to what a JSON library makes of the same data."""

import json
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import Readings
from rigfuse.records.scan import Layout, Scan

VALUES = st.dictionaries(
    st.text(min_size=1, max_size=5),
    st.fixed_dictionaries(
        dict.fromkeys(
            ["value", "u", "expanded", "age"], st.floats(allow_nan=False, allow_infinity=False) | st.none()
        )
        | {
            "unit": st.text(max_size=5),
            "quality": st.sampled_from(["good", "uncertain", "bad"]),
            "flags": st.lists(st.text(max_size=5), max_size=2),
        }
    ),
    min_size=1,
    max_size=4,
)


@given(VALUES)
def test_any_scan_reads_back_as_its_values(values):
    rows = list(values.values())
    keys = ("value", "u", "expanded", "age")
    scan = Scan(
        Layout("r%s", tuple(values), tuple(row["unit"] for row in rows), 0),
        7,
        Readings.of([[0]], [1.5]),
        np.array([[math.nan if row[key] is None else row[key] for row in rows] for key in keys]),
        np.array([["good", "uncertain", "bad"].index(row["quality"]) for row in rows], np.uint8),
        {i: row["flags"] for i, row in enumerate(rows) if row["flags"]},
    )
    stamp = {"seq": 7, "time": "1970-01-01T00:00:01.500000Z"}
    assert json.loads(scan.json) == {"rig": "r%s", **stamp, "values": values}
    assert [json.loads(each) for each in scan.stamped(1, len(rows) - 1)] == [stamp | row for row in rows[1:]]
