"""The journal in good times: what it stores, its limit and retention, its formats, and its readers."""

import asyncio
import json
import os
import shutil
import sqlite3
import struct
import threading
import zlib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from rigfuse.config import InputError, parse_rig
from rigfuse.records.journal import writer as journal_module
from rigfuse.records.journal.reader import JournalReader
from rigfuse.records.journal.writer import Journal
from support import DATA
from support.recorded import START, feed, opened, plain_rig
from support.waiting import until

SECOND = 1_000_000


def seqs(scans):
    return [scan.seq for scan in scans]


def test_a_reader_finds_scans_by_seq_and_by_time(tmp_path):
    rig = plain_rig(tmp_path)
    reader = JournalReader(rig.state_dir)
    with pytest.raises(InputError, match="no journal yet"):
        reader.latest()
    with opened(rig) as hub:
        assert (reader.latest(), list(reader.between()), reader.thinned(None, None, 5)) == (None, [], [])
        feed(hub, 1200)
        assert reader.latest().json == hub.latest.json
        stream = reader.between()
        feed(hub, 5)
        assert seqs(stream) == list(range(1, 1201))
    assert reader.scan(7).values["c1"]["value"] == 7.001
    assert (reader.scan(0), reader.scan(10**30), reader.setup(0)) == (None, None, None)
    assert seqs(reader.after(1202, 10)) == [1203, 1204, 1205]
    assert seqs(reader.between(START + 10 * SECOND, START + 13 * SECOND)) == [10, 11, 12]
    assert seqs(reader.thinned(START + SECOND, START + 1001 * SECOND, 4)) == [1, 251, 501, 751]
    assert seqs(reader.thinned(None, START + 4 * SECOND, 100)) == [1, 2, 3]


def test_the_tip_is_the_newest_seq_with_the_memory_after_it(tmp_path):
    with opened(plain_rig(tmp_path)) as hub:
        assert hub.journal.reader.tip() == (0, {})
        feed(hub, 3)
        hub.journal.extend([replace(hub.latest, seq=4)], {"sum": 2.5})
        assert hub.journal.reader.tip() == (4, {"sum": 2.5})


def test_a_range_of_times_is_read_in_the_order_taken_after_a_step_back(tmp_path):
    with opened(plain_rig(tmp_path)) as hub:
        feed(hub, 10)
        feed(hub, 10, at=START + SECOND)
        found = list(hub.journal.reader.between(START + 3 * SECOND, START + 5 * SECOND))
    assert [(scan.seq, scan.era) for scan in found] == [(3, 0), (4, 0), (13, 1), (14, 1)]


def test_times_are_found_across_steps_back_and_jumps_of_seq(tmp_path):
    random = np.random.default_rng(1)
    with opened(plain_rig(tmp_path)) as hub:
        for _ in range(12):
            hub.journal.progress.next_seq += int(random.choice([0, 1, 10_000]))
            feed(hub, int(random.integers(1, 9)), at=START + int(random.integers(40)) * 10**6)
    reader = hub.journal.reader
    every = list(reader.between())
    for start, end in (START + np.sort(random.integers(-2, 50, (60, 2))) * 10**6).tolist():
        inside = [scan for scan in every if start <= scan.time < end]
        assert seqs(reader.between(start, end)) == seqs(inside)
        assert [scan.time for scan in reader.thinned(start, end, 1000)] == sorted({s.time for s in inside})


def test_each_scan_names_its_rig_file_and_curves(tmp_path):
    first, second = plain_rig(tmp_path), plain_rig(tmp_path, channels=3)
    with opened(first) as hub:
        feed(hub)
        hub.journal.register(hub.layout, first.text, {"PT-1": [1, 2]})
        feed(hub)
    for _ in range(2):
        with opened(second) as hub:
            feed(hub)
    setups = [hub.journal.reader.setup(seq) for seq in (1, 2, 3, 4)]
    assert [setup.rig_file for setup in setups] == [first.text] * 2 + [second.text] * 2
    assert [setup.curves for setup in setups] == [{}, {"PT-1": [1, 2]}, {}, {}]
    assert [len(scan.values) for scan in hub.journal.reader.between()] == [2, 2, 3, 3]
    with closing(sqlite3.connect(hub.journal.path)) as db:
        assert db.execute("SELECT count(*) FROM setups").fetchone() == (3,)


def test_a_row_is_as_the_manual_describes_it(tmp_path):
    with opened(plain_rig(tmp_path)) as hub:
        feed(hub)
    with closing(sqlite3.connect(hub.journal.path)) as db:
        *head, crc, flags, readings, results = db.execute(
            "SELECT seq, time, clock, era, crc, flags, readings, results FROM scans"
        ).fetchone()
    assert (head, flags) == ([1, START + SECOND, 1.0, 0], None)
    assert struct.unpack("<4d4B", readings) == (1, 1.001, 0, 0, 0, 0, 1, 1)
    assert struct.unpack("<8d2B", results) == pytest.approx((1, 1.001, 0.5, 0.5, 1, 1, 0, 0, 0, 0), rel=1e-5)
    assert crc == zlib.crc32(struct.pack("<qqdq", *head) + readings + results)


def test_a_version_1_journal_is_read_and_carried_on(tmp_path):
    shutil.copytree(DATA / "journal_v1", tmp_path / "state")
    reader = JournalReader(tmp_path / "state")
    published = [json.loads(line) for line in (tmp_path / "state/scans.jsonl").read_text().splitlines()]
    assert [json.loads(scan.json) for scan in reader.between()] == published
    with opened(parse_rig(reader.setup(1).rig_file, tmp_path / "rig.toml")) as hub:
        assert hub.cursor("mqtt").backlog == 3
        assert feed(hub) == [6]
        # Seq litres a second, integrated from 1 s to 6 s.
        assert hub.latest.values["volume"]["value"] == pytest.approx(17.5)
        assert hub.health.journal.damaged == 0


@pytest.mark.parametrize(
    ("pragma", "message"),
    [("user_version = 2", "from a later rigfuse"), ("application_id = 7", "another program")],
)
def test_a_file_that_is_not_ours_to_write_is_refused_untouched(tmp_path, pragma, message):
    rig = plain_rig(tmp_path)
    with opened(rig) as hub:
        feed(hub)
    with closing(sqlite3.connect(hub.journal.path)) as db:
        db.execute(f"PRAGMA {pragma}")

    def folder():
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in rig.state_dir.iterdir()}

    before = folder()
    with pytest.raises(InputError, match=message):
        Journal(rig.state_dir)
    assert folder() == before
    with pytest.raises(InputError, match=message):
        hub.journal.reader.latest()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("max_size = 5", "journal.max_size: must be a size"),
        ('max_size = "1,5 GB"', "decimal point"),
        ('max_size = "0.1 MB"', "at least 1 MB"),
        ('retention = "3 kg"', "journal.retention"),
    ],
)
def test_wrong_limits_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        plain_rig(tmp_path, f"[journal]\n{keys}")


async def test_at_its_limit_delivered_scans_go_first_and_then_losses_are_counted(tmp_path, caplog):
    with opened(plain_rig(tmp_path, '[journal]\nmax_size = "1 MB"', channels=100)) as hub:
        ahead, behind, reader = hub.cursor("ahead"), hub.cursor("behind"), hub.journal.reader

        async def scan(rounds, *following):
            for _ in range(rounds):
                last = feed(hub, 10)[-1]
                for cursor in following:
                    cursor.acknowledge(last)
                await hub.maintain()

        await scan(30, ahead, behind)
        await scan(10, ahead)
        assert 1 < reader.first().seq <= 301
        assert (behind.backlog, hub.health.output("behind").lost) == (100, 0)
        await scan(30, ahead)
        oldest = reader.first().seq
        assert hub.health.output("behind").lost == oldest - 301 > 0
        assert hub.health.output("ahead").lost == 0
        assert (behind.backlog, hub.health.journal.pruned) == (701 - oldest, oldest - 1)
        assert seqs(await behind.pending(1)) == [oldest]
        assert hub.health.journal.limit == 10**6 < hub.health.journal.size
    assert 0.8e6 < hub.journal.path.stat().st_size <= 1e6
    assert caplog.text.count("behind: ") == 1


async def test_retention_deletes_only_what_every_output_in_the_rig_has(tmp_path):
    rig = plain_rig(tmp_path, '[journal]\nretention = "1 min"')
    with opened(rig) as hub:
        hub.cursor("mqtt").acknowledge(20)
        feed(hub, 200)
        await hub.maintain()
        assert hub.journal.reader.first().seq == 21
    # The output has been taken out of the rig file, and holds nothing back.
    with opened(rig) as hub:
        await hub.maintain()
        assert hub.journal.reader.first().seq == 140
    with opened(rig) as hub:
        assert seqs(await hub.cursor("mqtt").pending(2)) == [140, 141]
        assert hub.health.output("mqtt").lost == 0


async def test_the_log_stays_small_beside_a_slow_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "RECYCLED_LOG", 200_000)
    with opened(plain_rig(tmp_path, channels=100)) as hub:
        feed(hub, 10)
        stream = hub.journal.reader.between()
        next(stream)
        for _ in range(40):
            feed(hub, 10)
            await hub.maintain()
        assert hub.journal.path.with_name("journal.sqlite-wal").stat().st_size < 500_000
        assert seqs(stream) == list(range(2, 11))


async def test_a_program_that_never_ends_its_read_cannot_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "RECYCLED_LOG", 100_000)
    monkeypatch.setattr(journal_module, "LONGEST_LOG", 300_000)
    monkeypatch.setattr("rigfuse.records.journal.file.KEPT_LOG", 200_000)
    with opened(plain_rig(tmp_path, channels=100)) as hub, closing(sqlite3.connect(hub.journal.path)) as db:
        db.execute("BEGIN")
        db.execute("SELECT * FROM scans").fetchall()
        for _ in range(20):
            feed(hub, 10)
            await hub.maintain()
        assert hub.journal.path.with_name("journal.sqlite-wal").stat().st_size < 400_000
        assert "another program has kept a read" in hub.health.journal.problem
        db.rollback()
        for _ in range(3):
            feed(hub)
            await hub.maintain()
        assert hub.health.journal.ok
        assert seqs(hub.journal.reader.between()) == list(range(1, 204))


@pytest.mark.parametrize("locked", [False, True])
async def test_a_disk_that_hangs_holds_up_no_scan(tmp_path, monkeypatch, locked):
    """In a sync scans are still committed. In a deletion they queue, and no cursor passes them."""
    hanging, resume = threading.Event(), threading.Event()

    def hang(*_):
        hanging.set()
        assert resume.wait(60)
        return 0

    with opened(plain_rig(tmp_path, '[journal]\nretention = "2 s"')) as hub, monkeypatch.context() as patch:
        cursor = hub.cursor("mqtt")
        cursor.acknowledge(feed(hub, 5)[-1])
        if locked:
            hub.journal._file.db.create_function("hang", 0, hang)
            hub.journal._file.db.execute(
                "CREATE TEMP TRIGGER slow AFTER DELETE ON scans BEGIN SELECT hang(); END"
            )
        else:
            patch.setattr(os, "fsync", hang)
        upkeep = asyncio.create_task(hub.maintain())
        await until(hanging.is_set)
        feed(hub, 3)
        assert (hub.latest.seq, hub.journal.last_seq) == (8, 5 if locked else 8)
        resume.set()
        assert seqs(await cursor.pending(10)) == [6, 7, 8]
        assert hub.journal.reader.latest().seq == 8
        await upkeep


async def test_a_backlog_gives_way_to_a_scan_but_not_for_long(tmp_path):
    with opened(plain_rig(tmp_path)) as hub:
        turn = asyncio.create_task(hub.give_way())
        with hub.scanning():
            for _ in range(2):
                await asyncio.sleep(0)
            waited = not turn.done()
            await asyncio.wait_for(turn, 60)
    assert waited
