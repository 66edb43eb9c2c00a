"""The archive: what it keeps, and that it keeps it whatever happens."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet
import pytest

from rigfuse.config import InputError, load_rig
from rigfuse.records.archive import keeper as keeper_module
from rigfuse.records.archive.forecast import forecast
from rigfuse.records.archive.store import HOUR, Archive
from rigfuse.records.record import Gone, Record
from rigfuse.workflows.recorded import blocks, scans
from rigfuse.workflows.trend import trend
from support import DATA
from support.archived import METER, START, hours, recording
from support.rigs import rig_of, running
from support.waiting import until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rig.toml"


def record_of(path):
    return Record(path.parent / "state")


def on_record(path, *range_):
    return [seq for piece in record_of(path).pieces(*range_) for seq in piece.seqs.tolist()]


def assert_as_published(path, published, start=None, end=None):
    seqs = []
    for _, block in blocks(load_rig(path), start, end):
        for i, seq in enumerate(block.seqs.tolist()):
            scan = published[seq]
            assert block.numbers[:3, :, i] == pytest.approx(scan.numbers[:3], rel=1e-6, nan_ok=True), seq
            flags = [list(block.states[code][1]) for code in block.codes[:, i]]
            assert flags == [list(value["flags"]) for value in scan.values.values()], seq
            seqs.append(seq)
    assert seqs == [seq for seq, scan in published.items() if (start or 0) <= scan.time < (end or 2**62)]


def test_what_the_journal_has_dropped_is_computed_again_as_it_was_published(path):
    published = hours(path)
    published |= hours(path, METER.replace("value = 2", "value = 3"), since=4 * 3600 + 5, count=2)
    assert record_of(path).journal.first().seq == 1441
    assert_as_published(path, published)
    for start, end in [(5000, 5600), (3600, 3700), (14400, 14500), (17000, 19000)]:
        assert_as_published(path, published, START + start * 10**6, START + end * 10**6)
    assert record_of(path).gone(None, None) == []


def test_the_files_are_read_without_rigfuse(path):
    published = hours(path)
    raw = pyarrow.parquet.read_table(path.parent / "state/archive/raw")
    assert raw["seq"].to_pylist() == list(range(1, 721))
    assert raw["q.raw"].to_pylist() == [published[seq].readings.raw[0, 0] for seq in range(1, 721)]
    assert raw["p.fault"].to_pylist()[48:51] == [0, 1, 0]
    about = json.loads(raw.schema.metadata[b"rigfuse"])
    assert (about["format"], about["rig_file"]) == (1, path.read_text())

    minutes = pyarrow.parquet.read_table(path.parent / "state/archive/minutes").to_pylist()
    (row,) = [row for row in minutes if (row["name"], row["seq"]) == ("p", 49)]
    values = [published[seq].values["p"]["value"] for seq in (49, 51, 52, 53, 54)]
    assert (row["scans"], row["usable"], row["quality"], row["unit"]) == (6, 5, 2, "kPa")
    assert (row["least"], row["greatest"]) == (min(values), max(values))
    assert row["mean"] == pytest.approx(np.mean(values))


def test_a_clock_that_steps_back_keeps_the_order_taken(path):
    published = hours(path, count=2) | hours(path, since=1800, count=2) | hours(path, since=-90_000, count=2)
    assert_as_published(path, published)
    assert_as_published(path, published, START + 3000 * 10**6, START + 4000 * 10**6)
    assert record_of(path).gone(START + 3000 * 10**6, START + 4000 * 10**6) == []


def test_a_kill_at_any_step_leaves_each_scan_there_once(path, monkeypatch):
    class Killed(BaseException):
        pass

    with recording(path, keep="4 h") as recorder:
        recorder.scan(0, 800)
        shutil.copytree(path.parent / "state", path.parent / "before")
    for steps in count():
        shutil.rmtree(path.parent / "state")
        shutil.copytree(path.parent / "before", path.parent / "state")
        left, sync = iter(range(steps)), os.fsync

        def dying(handle, left=left, sync=sync):
            if next(left, None) is None:
                raise Killed
            sync(handle)

        with recording(path) as recorder:
            recorder.hub.journal.closed_through = 720
            with monkeypatch.context() as patch:
                patch.setattr(os, "fsync", dying)
                patch.setattr(Path, "unlink", lambda *_, **__: None)
                try:
                    recorder.keeper.work()
                    break
                except Killed:
                    recorder.keeper.close()
        with recording(path) as recorder:
            recorder.scan(9000, 1)
        assert on_record(path) == sorted(set(on_record(path))) and on_record(path)[:800] == [*range(1, 801)]
        assert len(list((path.parent / "state/archive").glob("**/*.*"))) == 6
    assert steps >= 4


def test_the_journal_waits_for_the_archive_and_losses_are_counted_if_that_fails(path, caplog):
    text = METER + '[journal]\nmax_size = "1 MB"\n'
    with recording(path, text) as recorder:
        recorder.scan(0, 3600, 120)
        recorder.hub.journal.maintain()
        assert recorder.hub.journal.path.stat().st_size > 10**6 and on_record(path)[0] == 1
        recorder.upkeep()
        assert record_of(path).journal.first().seq > 1 and on_record(path) == [*range(1, 3601)]

        (path.parent / "state/archive/unfinished").mkdir()
        for since in (36_000, 72_000):
            recorder.scan(since, 3600, 120)
            recorder.upkeep()
        archive, seqs = recorder.hub.health.archive, on_record(path)
        assert archive.ok is False and archive.lost == 10_800 - len(seqs) > 0
    (gone,) = record_of(path).gone(None, None)
    assert gone.start < gone.end and "never archived" in caplog.text


def test_at_its_limit_it_has_warned_and_then_deletes_the_oldest(path, caplog, monkeypatch):
    monkeypatch.setattr(keeper_module, "RETRY", 0)
    text = METER + '[journal]\nretention = "4 h"\n[archive]\nmax_size = "1 MB"\n'
    with recording(path, text) as recorder:
        for day in range(4):
            recorder.scan(86400 * day, 8640, 360)
            recorder.upkeep()
            assert recorder.hub.health.archive.size <= 10**6
    assert 0 < caplog.text.index("archive: the oldest scans") < caplog.text.index("archive: deleting")
    seqs, record = on_record(path), record_of(path)
    assert seqs == [*range(recorder.hub.health.archive.pruned + 1, 4 * 8640 + 1)]
    oldest = recorder.published[seqs[0]].time
    assert record.gone(START, None) == record.gone(START, START + 1) == [Gone(None, oldest)]
    assert record.gone(oldest, None) == record.gone(oldest + 30 * HOUR, None) == []
    ahead = forecast(load_rig(path))
    assert ahead.days == pytest.approx(len(seqs) / 8640, rel=0.1) and ahead.warning


def test_a_disk_filled_by_others_costs_no_archive_while_the_journal_has_room(path, monkeypatch):
    with recording(path, keep="1 day") as recorder:
        recorder.scan(0, 1000)
        recorder.upkeep()
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100 << 20))
        recorder.scan(10_000, 1000)
    archive = recorder.hub.health.archive
    assert (archive.ok, archive.pruned, archive.lost) == (False, 0, 0) and "nearly full" in archive.problem


@pytest.mark.parametrize(("section", "oldest"), [("", 2 * 360 + 1), ("[archive]\n", 1)])
def test_a_retention_reaches_the_archive_unless_that_has_its_own_section(path, section, oldest):
    with recording(path, f'{METER}[journal]\nretention = "4 h"\n{section}') as recorder:
        recorder.scan(0, 6 * 360 + 30)
    assert on_record(path)[0] == oldest


def test_seq_goes_on_from_the_archive_when_all_else_is_lost(path):
    hours(path)
    for file in (path.parent / "state").glob("[jm]*"):
        file.unlink()
    assert on_record(path) == [*range(1, 721)]
    assert min(hours(path, since=20_000)) == 721


def test_a_part_that_is_damaged_is_named_and_one_that_is_missing_is_told_of(path):
    hours(path, count=4)
    archive = Archive(path.parent / "state")
    raw, minutes = archive.paths(archive.parts()[1])
    raw.write_bytes(raw.read_bytes().replace(b"\x1f\x8b\x08\x00", b"\x1f\x8b\x08\x01", 1))
    with pytest.raises(InputError, match=r"0361-000000000720-11h\.parquet: is damaged"):
        on_record(path)
    raw.unlink(), minutes.unlink()
    assert record_of(path).gone(START + HOUR + 5, START + HOUR + 9) == [
        Gone(START + HOUR - 10**7, START + 2 * HOUR)
    ]
    assert record_of(path).gone(START, START + HOUR // 2) == []


def test_the_totals_of_a_journal_with_no_checkpoints_are_kept_as_published(path):
    with recording(path, keep="1 day") as recorder:
        recorder.scan(0, 800)
        recorder.keeper.close()
    with closing(sqlite3.connect(path.parent / "state/journal.sqlite")) as db, db:
        db.execute("DELETE FROM state WHERE key LIKE 'checkpoint%'")
        db.execute("DELETE FROM scans WHERE seq <= 100")
    published = {seq: scan for seq, scan in recorder.published.items() if seq > 100}
    published |= hours(path, since=9000, count=2)
    assert record_of(path).journal.first().seq > 800
    assert_as_published(path, published)


def test_a_format_1_archive_is_read_and_a_later_one_refused(path, monkeypatch):
    shutil.copytree(DATA / "archive_v1", path.parent, dirs_exist_ok=True)
    expected = [json.loads(line) for line in (path.parent / "scans.jsonl").read_text().splitlines()]
    got = [json.loads(scan.json) for _, scan in scans(load_rig(path), None, None)]
    assert [(scan["seq"], scan["time"]) for scan in got] == [(scan["seq"], scan["time"]) for scan in expected]
    for mine, right in zip(got, expected, strict=True):
        for name in ("q", "p", "twice", "volume"):
            assert mine["values"][name]["value"] == pytest.approx(right["values"][name]["value"])
            assert mine["values"][name]["u"] == pytest.approx(right["values"][name]["u"], rel=1e-3)
    monkeypatch.setattr("rigfuse.records.archive.store.FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="has format 1, from a later rigfuse"):
        on_record(path)


def test_a_released_journal_passes_into_the_archive_whole(path):
    shutil.copytree(DATA / "journal_v1", path.parent / "state")
    old = list(record_of(path).journal.between())
    with recording(path) as recorder:
        recorder.scan(10**8, 2, 1)
    assert record_of(path).journal.first().seq > old[-1].seq
    for was, (_, now) in zip(old, scans(load_rig(path), None, None), strict=False):
        assert now.json == was.json and now.readings.raw.tobytes() == was.readings.raw.tobytes()
    assert len(on_record(path)) == len(old) + 2


def test_a_value_that_comes_out_otherwise_is_flagged(path, monkeypatch):
    hours(path)
    monkeypatch.setattr("rigfuse.workflows.recorded.parse_rig", lambda text, at: wrong)
    wrong = rig_of(METER.partition('"10 s"')[2].replace("value = 2", "value = 2.1"), path.parent, "10 s")
    (_, block), *_ = blocks(wrong, START, START + HOUR)
    flagged = [all("not_as_published" in block.states[code][1] for code in row) for row in block.codes]
    assert [name for name, all_ in zip(block.layout.names, flagged, strict=True) if all_] == ["twice"]


@pytest.mark.parametrize("buckets", [7, 100, 2000])
def test_a_trend_hides_no_spike_and_no_bad_scan(path, buckets):
    published = hours(path)
    found = trend(load_rig(path), [("p", "kPa"), ("p", "bar")], START, START + 3 * HOUR, buckets)
    assert len(found) <= buckets and found.scans.sum() == 1080 and (found.quality[1] == 3).all()
    for i, (seq, held) in enumerate(zip(found.seq, found.scans, strict=True)):
        values = np.array([published[each].values["p"]["value"] for each in range(seq, seq + held)])
        assert found.quality[0, i] == (2 if np.isnan(values).any() else 0)
        if len(values := values[~np.isnan(values)]):
            got = found.least[0, i], found.mean[0, i], found.greatest[0, i]
            assert got == pytest.approx((values.min(), values.mean(), values.max()))


async def test_a_running_daemon_archives_before_it_deletes(tmp_path):
    rig = rig_of('[channels.a]\nunit = "mm"\n[journal]\nretention = "0.1 s"\n[archive]', tmp_path, "10 ms")
    async with running(rig) as hub:
        await until(lambda: hub.health.journal.pruned and hub.health.archive.oldest)
    assert on_record(rig.path) == [*range(1, hub.health.scans + 1)]


def test_raw_files_are_exported_without_their_summaries(path):
    hours(path)
    shutil.rmtree(path.parent / "state/archive/minutes")
    assert [run[2:] for run in record_of(path).setups(None, None)] == [(1, 360), (361, 720), (721, 1080)]


def test_summaries_outlast_a_start_at_which_the_raw_files_are_away(path):
    hours(path, count=5)
    archive = path.parent / "state/archive"
    summaries = set(archive.glob("minutes/*/*"))
    (archive / "raw").rename(path.parent / "away")
    hours(path, since=20_000, count=1)
    assert summaries <= set(archive.glob("minutes/*/*"))


def test_scans_that_only_the_archive_has_are_found_beside_a_journal_from_an_old_copy(path):
    state = path.parent / "state"
    published = hours(path, count=1)
    shutil.copytree(state, path.parent / "copy", ignore=shutil.ignore_patterns("archive"))
    later = hours(path, METER.replace("scale = 0.1", "scale = 0.2"), since=3600)
    published |= {seq: scan for seq, scan in later.items() if seq <= 1080}
    shutil.copytree(path.parent / "copy", state, dirs_exist_ok=True)
    with recording(path, keep="1 day") as recorder:
        recorder.scan(20_000, 5)
    assert on_record(path) == [*range(1, 1086)]
    runs = [(1, 360), (361, 720), (721, 1080), (1081, 1085)]
    assert [run[2:] for run in record_of(path).setups(None, None)] == runs
