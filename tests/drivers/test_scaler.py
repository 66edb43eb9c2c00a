from itertools import pairwise, repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigfuse.config import InputError
from rigfuse.drivers.scaler_totals import Total
from support.counters import COUNTS, Series, scan_for
from support.ports import free_port
from support.rigs import rig_of

RUNNING = 'mode = "running"\nmax_rate = "20000 count/s"'
HOST_TIMED = """
    [channels.gate]
    device = "c"
    role = "gate"
    unit = "s"
    u_from = "gate_u"
    effect = "random"
    [channels.gate_u]
    device = "c"
    role = "gate_u"
    unit = "s"
"""
OWN_CLOCK = '[channels.gate]\ndevice = "c"\nrole = "gate"\naddress = 10\ntype = "uint16"\nunit = "ms"'
SEQUENCE = '[channels.seq]\ndevice = "c"\nrole = "sequence"\naddress = 10\ntype = "uint16"\nunit = "1"'


def scaler(folder, keys=RUNNING, more=HOST_TIMED, kind="uint16", url=None):
    device = f'[devices.c]\ndriver = "scaler"\nurl = "{url or f"tcp://127.0.0.1:{free_port()}"}"\n{keys}\n'
    return rig_of(f'{device}{COUNTS}device = "c"\naddress = 0\ntype = "{kind}"\n{more}', folder, "250 ms")


def restart(instrument, _):
    instrument.scalers["c"].power_up()
    instrument.scalers["c"].registers()


def rates(run, tick=1.0):
    return np.array(run.good(0)) / np.array(run.good(1)) / tick


@pytest.mark.parametrize(
    ("kind", "more", "url"),
    [("uint16", "", None), ("int16", "", "rtu://ports/c"), ("uint32", "modulus = 100000\n", None)],
)
def test_a_running_total_wraps_and_no_count_is_lost(tmp_path, kind, more, url):
    drawn = np.random.default_rng(1).poisson(9000, 70)
    run = scan_for(scaler(tmp_path, more=more + HOST_TIMED, kind=kind, url=url), 60.5, Series(drawn))
    assert len(run.fresh()) == len(run.good()) == 60
    true = np.interp(sum(run.good(1)), range(71), np.r_[0, drawn.cumsum()])
    assert sum(run.good()) == pytest.approx(true, abs=20)


@pytest.mark.parametrize("more", [HOST_TIMED, OWN_CLOCK])
@pytest.mark.parametrize("at", [3.3, 6.6, 7.4, 8.1])
def test_a_restart_is_flagged_wherever_the_total_stands(tmp_path, more, at):
    run = scan_for(scaler(tmp_path, more=more), 14.5, Series(repeat(9000)), events={at: restart})
    assert run.fresh().count("restarted") == 1 and len(run.good()) == 13
    assert rates(run, 1e-3 if more == OWN_CLOCK else 1) == pytest.approx(9000, rel=0.002)


@given(st.integers(0, 65535), st.floats(0, 1))
def test_a_restart_passes_only_if_it_changes_the_count_by_no_more_than_scatter(total, when):
    register = Total(65536, 20000)
    assert register.counts(100, 10100, 1.0, 0.0) == 10000
    counts = register.counts(total, round(10000 * when), 1.0, 0.0)
    assert counts is None or abs(counts - 10000) < 5.2 * 20000**0.5


def test_a_real_change_of_rate_is_believed_and_a_jump_is_not():
    register = Total(1 << 32, 20000)
    totals = [10**6, 10**6 + 10000, 10**6 + 12000, 10**6 + 12000, 10**8, 10**8 + 19000]
    counts = [register.counts(*pair, 1.0, 0.0) for pair in pairwise(totals)]
    assert counts == [10000, 2000, 0, None, 19000]


@pytest.mark.parametrize("fault", ["silent:from=3s,for=4s", "unplug:from=3s,for=4s", "exception:chance=0.2"])
def test_missed_polls_give_no_spike(tmp_path, fault):
    run = scan_for(scaler(tmp_path), 30, Series(repeat(9000)), faults=[fault])
    assert len(run.fresh()) > len(run.good()) > 8 and run.good() == pytest.approx(
        [9000] * len(run.good()), abs=20
    )


def test_a_host_that_was_held_up_gives_the_real_gate_or_none(tmp_path):
    stalls = {2.7: lambda _, clock: clock.stall(0.4), 6: lambda _, clock: clock.stall(3)}
    run = scan_for(scaler(tmp_path), 14, Series(repeat(9000)), events=stalls)
    assert 1.1 < max(run.good(1)) <= 1.25 and run.fresh().count("no_reply") == 1
    assert rates(run) == pytest.approx(9000, rel=0.002)


def test_the_gates_uncertainty_covers_slow_replies(tmp_path):
    run = scan_for(scaler(tmp_path), 200, Series(repeat(9000)), faults=["late:delay=100ms,chance=0.5"])
    counts, gate, u = (np.array(run.good(row)) for row in range(3))
    error = gate - counts / 9000
    assert np.abs(error).max() > 0.04 and (np.abs(error) <= 2 * u + 2 / 9000).all()
    assert 0.5 < error.std() / np.sqrt(np.mean(u**2)) < 1.5


def test_a_gated_scaler_with_a_gate_number_gives_equal_counts_each_once(tmp_path):
    counts = [40, 40, 40, 0, 0, 41, 40]
    run = scan_for(scaler(tmp_path, 'mode = "gated"', SEQUENCE), 7.9, Series(counts))
    assert run.fresh() == counts and run.fresh(1) == list(range(1, 8))


def test_without_a_gate_number_an_unchanged_count_is_not_taken_for_a_new_one(tmp_path):
    run = scan_for(scaler(tmp_path, 'mode = "gated"', ""), 5.9, Series([40, 41, 41, 42, 43]))
    assert run.fresh() == [40, 41, "stale", 42, 43]


@pytest.mark.parametrize("more", [SEQUENCE, ""])
def test_a_gated_scaler_restarts(tmp_path, more):
    run = scan_for(scaler(tmp_path, 'mode = "gated"', more), 7, events={3.5: restart})
    assert run.fresh()[:6] == [100, 101, 102, "restarted", 104, 105]


def test_a_gated_scaler_after_an_outage(tmp_path):
    run = scan_for(scaler(tmp_path, 'mode = "gated"', SEQUENCE), 30, faults=["silent:from=3.5s,for=5s"])
    good = run.good()
    assert good == sorted(set(good)) and good[:3] == [100, 101, 102] and good[-1] == 128
    assert [count - 99 for count in good] == run.good(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keys": 'mode = "running"'}, "needs max_rate"),
        ({"keys": RUNNING + '\ngate = "2 s"'}, "channels.n.type: wraps at 65536"),
        ({"kind": "float32"}, "must be an integer type"),
        ({"more": ""}, 'Add a channel with role = "gate"'),
        ({"more": HOST_TIMED.replace('effect = "random"', "")}, "channels.gate: is timed by the host"),
        ({"more": HOST_TIMED.replace('"s"', '"ms"')}, 'Write unit = "s"'),
        ({"more": SEQUENCE}, 'belongs to mode = "gated"'),
        ({"keys": 'mode = "gated"'}, "times its own gate"),
        ({"keys": RUNNING + '\nperiod = "5 s"'}, "is set by the gate"),
    ],
)
def test_wrong_settings(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        scaler(tmp_path, **settings)
