"""Recordings that are not a row a scan, oldest first, with a plain time; and packed ones."""

import gzip
import io
import re
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from pytest import approx

from rigfuse.config import InputError
from rigfuse.fusion import Pipeline
from rigfuse.records.tables import Recording, TableOptions
from rigfuse.records.tables.draft import draft_rig
from rigfuse.records.tables.exported import rescaling
from support.recordings import read_text, read_whole
from support.rigs import rig_of

A = '[channels]\na = { unit = "mm" }\n'
T0, T1, T2 = (f"2026-03-14 10:00:0{i}" for i in range(3))


def with_a(header, *times):
    return f"{header};a\n" + "".join(f"{time};7\n" for time in times)


@pytest.mark.parametrize(
    ("header", "times", "options", "step"),
    [
        ("time_ms", (0, 250, 500), {}, 0.25),
        ("Elapsed (msec)", (0, 250, 500), {}, 0.25),
        ("Tempo em minutos", (0, 1, 2), {}, 60),
        ("TempoDecorrido_h", (0, 1, 2), {}, 3600),
        ("t / min", (0, 1, 2), {}, 60),
        ("micros", (0, 500, 1000), {}, 0.0005),
        ("time", (0, 1000, 2000), {"time_unit": "ms"}, 1),
        ("time", (0, 300, 600), {}, 300),
        ("time", (1773482400000000000, 1773482402000000000), {}, 2),
        ("ts", (1773482400000, 1773482400500), {}, 0.5),
        ("time", (20260314095959, 20260314100000), {}, 1),
        ("time", (202603140959, 202603141000), {}, 60),
        ("time", ("20260314_095959", "20260314_100000"), {}, 1),
        ("time", ("095958", "095959", "100000", "100001"), {}, 1),
        ("time", (1000, 1100, 1200), {"time_format": "clock"}, 3600),
        ("Hora", (900, 930, 1000), {}, 1800),
        ("Hora", ("9h59min59s", "10h00min00s"), {}, 1),
        ("Data;Hora", ("14/03/2026;23", "15/03/2026;0"), {}, 3600),
        ("Data;Hora local", ("14/03/2026;0959", "14/03/2026;1000"), {}, 60),
        ("Time;Millitm", ("10:00:00;0", "10:00:00;500"), {}, 0.5),
        ("", ("0 days 23:59:59", "1 days 00:00:01"), {}, 2),
        ("Hora", ("00:00:01", "00:00:00", "23:59:59", "23:59:58"), {}, 1),
        ("Ano;Mês;Dia;Hora;Minuto", ("2026;3;14;9;59", "2026;3;14;10;0"), {}, 60),
        ("Ano;Mês;Dia;Hora;Minuto", ("26;3;14;23;59", "26;3;15;0;0"), {}, 60),
    ],
)
def test_a_time_in_digits(tmp_path, header, times, options, step):
    clock = read_text(tmp_path, with_a(header, *times), A, **options).clock
    assert clock[-1] - clock[0] == approx(step * (len(times) - 1))


@pytest.mark.parametrize(
    ("header", "times", "advice"),
    [
        ("time", (0, 1000, 2000), "--time-unit"),
        ("time", (1000, 1100, 1200), "--time-format clock"),
        ("Hora", (0, 1, 2), "--time-unit"),
        ("Time [ticks]", (0, 1, 2), "--time-unit"),
        ("when", ("Sat Mar 14 10:00:00 2026",), "--time-column"),
        ("T_min", (20, 21), "--time-column"),
        ("", (0, 0.5), "--time-column"),
        ("n", (1773482400, 1773482410), "--time-column"),
        ("Data;Instante", ("14/03/2026;9.00", "14/03/2026;9.30"), '"Instante" is the time'),
    ],
)
def test_a_time_in_doubt_is_asked_about(tmp_path, header, times, advice):
    with pytest.raises(InputError, match=advice):
        read_text(tmp_path, with_a(header, *times), A)


def test_a_total_is_not_good_while_time_stands_still(tmp_path):
    (tmp_path / "in.csv").write_text(with_a("time", 0, 1, 1, 1, 2, 3))
    rig = rig_of(A + '[models.v]\nkind = "total"\ninput = "a"')
    (part,) = Recording(rig, tmp_path / "in.csv")
    pipeline = Pipeline(rig.plan)
    one_by_one = [pipeline.evaluate(part.readings[i : i + 1]).quality[1, 0] for i in range(6)]
    assert one_by_one == Pipeline(rig.plan).evaluate(part.readings).quality[1].tolist() == [0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("a_cm", 10),
        ("Nível cm", 10),
        ("a / cm", 10),
        ("a, cm", 10),
        ("level_in", 1),
        ("a, top", 1),
        ("a_kg", 1),
    ],
)
def test_a_unit_with_no_brackets(tmp_path, header, value):
    assert read_text(
        tmp_path, f"time;{header}\n0;1\n", '[channels]\na = { unit = "mm", column = "2" }'
    ).rows == [[value]]


@pytest.mark.parametrize("header", ["a (palmos)", "a (gr)", "a (palmos/s)"])
def test_what_may_be_an_unknown_unit_is_not_ignored(tmp_path, header):
    with pytest.raises(InputError, match="column = "):
        read_text(tmp_path, f"time;{header}\n0;1\n", '[channels]\na = { unit = "mm", column = "2" }')


@pytest.mark.parametrize(
    "text",
    [
        f"Tag,Time,Value,Unit\na,{T0},0.1,cm\na,{T1},0.3,cm\nb,{T0},2,mm\nb,{T1},4,mm\n",
        f"Series;Time;Value\nb;{T1};4\na;{T1};3\nb;{T0};2\na;{T0};1\n",
        f"time,what,x\n{T0},a,1\n{T0},b,2\n{T1},a,3\n{T1},b,4\n",
        f"time,tag,value\n{T0}.01,a,1\n{T0}.02,b,2\n{T1}.01,b,4\n{T1}.02,a,3\n",
        f'{{"time":"{T0}","tag":"a","value":1}}\n{{"time":"{T0}","tag":"b","value":2}}\n'
        f'{{"time":"{T1}","tag":"a","value":3}}\n{{"time":"{T1}","tag":"b","value":4}}\n',
    ],
)
def test_a_row_for_each_tag(tmp_path, text):
    read = read_text(tmp_path, text)
    assert (read.rows, read.clock) == ([[1, 2], [3, 4]], [0, 1])


def test_influxdb_tells_series_apart_by_their_tags(tmp_path):
    header = "#datatype,string,long\n,result,table,_time,_value,_field,_measurement,line\n"
    rows = [f",,0,{T0}Z,{value},h,rig,{line}\n" for value, line in ((1, "north"), (2, "south"))]
    channels = '[channels]\na = { unit = "mm", column = "h north" }\nb = { unit = "mm", column = "h south" }'
    assert read_text(tmp_path, header + rows[0] + "\n" + header + rows[1], channels).rows == [[1, 2]]


@pytest.mark.parametrize(
    ("name", "good", "bad", "options"),
    [
        ("Validity", "1", "0", {}),
        ("Quality", "192", "0", {}),
        ("Qualidade", "Boa", "Ruim", {}),
        ("Status", "Válido", "Bomba parada", {}),
        ("Status", "Good_Clamped", "Validation failed", {}),
        ("Status", "OK", "Normalizing", {}),
        ("Valid", "VERDADEIRO", "FALSO", {}),
        ("StatusCode", "0", "0x80000000", {}),
        ("Quality", "0", "1", {"good_quality": "0"}),
    ],
)
def test_a_reading_that_the_historian_calls_bad_is_bad(tmp_path, name, good, bad, options):
    text = f"time,tag,value,{name}\n{T0},a,1,{good}\n{T1},a,0,{bad}\n"
    assert read_text(tmp_path, text, A, **options).rows == [[1], ["instrument_fault"]]
    if options:
        with pytest.raises(InputError, match="--good-quality"):
            read_text(tmp_path, text, A)


@pytest.mark.parametrize(("name", "good", "bad"), [("Good", "True", "False"), ("Status", "Good", "Bad")])
def test_questionable_counts_beside_another_quality(tmp_path, name, good, bad):
    rows = f"{T0},a,1,{good},False\n{T1},a,2,{good},True\n{T2},a,3,{bad},True\n"
    read = read_text(tmp_path, f"time,tag,value,{name},Questionable\n{rows}", A)
    assert read.rows == [[1], ["instrument_warning"], ["instrument_fault"]]


@pytest.mark.parametrize("column", ["a", "value", "3"])
def test_a_lone_tag_keeps_its_unit_and_quality_however_it_is_named(tmp_path, column):
    text = f"time,tag,value,unit,quality\n{T0},a,1,cm,Good\n{T1},a,0,cm,Bad\n"
    read = read_text(tmp_path, text, f'[channels]\na = {{ unit = "mm", column = "{column}" }}')
    assert read.rows == [[10], ["instrument_fault"]]


def test_a_reading_whose_quality_is_cut_off_is_not_good(tmp_path):
    text = "time,a,a.quality,a.flags\n0,1,uncertain,x\n1,1,uncertain,x\n2,1,"
    assert read_text(tmp_path, text, A).rows[-1] == ["unreadable"]
    text = f"time,tag,value,quality\n{T2},a,1,Good\n{T1},a,1,Good\n{T0},a,0,"
    assert read_text(tmp_path, text, A).rows == [["unreadable"], [1], [1]]


def test_a_slow_tag_is_held_until_it_is_stale(tmp_path):
    text = "time,tag,value\n" + "".join(f"{t},a,1\n" for t in range(12)) + "0,b,5\n2,b,6\n"
    assert [row[1] for row in read_text(tmp_path, text).rows] == [5, 5, *[6] * 7, *["stale"] * 3]


def test_tags_that_take_turns_are_told_from_the_labels_of_runs(tmp_path):
    turns = "time,equip,x\n" + "".join(f"{4 * i},a,{i}\n{4 * i + 1},b,9\n" for i in range(3))
    assert read_text(tmp_path, turns).rows == [[0, 9], [1, 9], [2, 9]]
    runs = "time,name,state,a\n0,run1,1,5\n1,run1,1,6\n2,run2,0,7\n"
    assert read_text(tmp_path, runs, A).rows == [[5], [6], [7]]


def test_two_tags_are_never_one_channel(tmp_path):
    channel = '[channels]\na = { unit = "mm", column = "value" }'
    assert read_text(tmp_path, "time,tag,value\n0,x,1\n1,x,2\n", channel).rows == [[1], [2]]
    with pytest.raises(InputError, match='It has "x", "y"'):
        read_text(tmp_path, "time,tag,value\n0,x,1\n0,y,2\n", channel)


def test_a_long_file_with_its_newest_row_first(tmp_path):
    count = 70_000
    read = read_text(tmp_path, "time,a\n" + "".join(f"{i},{i}\n" for i in reversed(range(count))), A)
    assert read.clock == [row[0] for row in read.rows] == list(range(count))


def test_gzip(tmp_path):
    packed = gzip.compress(b"time,a,b\n0,1,2\n1,3,4\n")
    assert read_text(tmp_path, packed).rows == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="cut short"):
        read_text(tmp_path, packed[:-6])


def test_parquet(tmp_path):
    times = [datetime(2026, 3, 14, 10, tzinfo=UTC) + timedelta(seconds=i / 2) for i in range(2)]
    when = pyarrow.array(times, pyarrow.timestamp("ns", "America/Recife"))
    table = pyarrow.table({"a [cm]": [0.5, None], "b": [2, 4], "__index_level_0__": when})
    pyarrow.parquet.write_table(table, path := tmp_path / "in.parquet")
    read = read_whole(path)
    assert (read.rows, read.times[1]) == ([[5, 2], ["empty", 4]], "2026-03-14T10:00:00.500000Z")
    with pytest.raises(InputError, match="damaged"):
        read_text(tmp_path, path.read_bytes()[:-20])


@pytest.mark.parametrize(
    ("part", "before", "filler"),
    [
        ("xl/styles.xml", b"</cellXfs>", b'<xf numFmtId="0"/>' * 300_000),
        ("xl/worksheets/sheet1.xml", b"</row>", b"<c><v>1</v></c>" * 300_000),
        ("xl/worksheets/sheet1.xml", b"</v>", b"1" * (17 << 20)),
    ],
    ids=["styles", "row", "cell"],
)
def test_a_workbook_that_would_fill_the_memory_is_not_opened(tmp_path, monkeypatch, part, before, filler):
    book, plain, swollen = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append([1, 2])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(swollen, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(before, filler + before, name == part))
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match=f"limit of .*{part}"):
        read_text(tmp_path, swollen.getvalue())


def test_a_result_that_was_uncertain_is_not_replayed_as_good(tmp_path):
    text = "time,a [mm],a.quality\n0,1,good\n1,2,uncertain\n2,,bad\n3,4,bad\n"
    assert read_text(tmp_path, text, A).rows == [[1], ["instrument_warning"], ["empty"], ["instrument_fault"]]


@pytest.mark.parametrize(
    ("good", "bad", "options"), [("Good", "Bad", {}), ("192", "24", {}), ("0", "1", {"good_quality": "0"})]
)
def test_a_columns_own_quality_is_read_as_a_historians(tmp_path, good, bad, options):
    text = f"time,a,a.Quality\n0,1,{good}\n1,0,{bad}\n"
    assert read_text(tmp_path, text, A, **options).rows == [[1], ["instrument_fault"]]


@pytest.mark.parametrize(
    ("header", "good", "bad", "options"),
    [
        ("a,Quality", "Good", "Bad", {}),
        ("a,Qualidade", "Boa", "Ruim", {}),
        ("a,Status", "Good", "I/O Timeout", {}),
        ("a,a_Quality", "192", "0", {}),
        ("a [mm],a Status", "Good", "Bad", {}),
        ("a,Qualidade a", "OK", "Falha", {}),
        ("a,aValid", "1", "0", {}),
        ("a,a.StatusCode", "0", "0x80000000", {}),
        ("a,Quality", "0", "1", {"good_quality": "0"}),
        ("a,Status", "run", "fail", {"good_quality": "run"}),
    ],
)
def test_a_quality_counts_with_no_column_of_tags(tmp_path, header, good, bad, options):
    text = f"time,{header}\n{T0},1,{good}\n{T1},0,{bad}\n"
    assert read_text(tmp_path, text, A, **options).rows == [[1], ["instrument_fault"]]


@pytest.mark.parametrize("header", ["a,Quality,b,Quality", "a,a Quality,b,b Quality"])
def test_each_reading_has_the_quality_beside_it(tmp_path, header):
    text = f"time,{header}\n{T0},1,Good,0,Bad\n{T1},0,Bad,2,Good\n"
    assert read_text(tmp_path, text).rows == [[1, "instrument_fault"], ["instrument_fault", 2]]


def test_a_tags_value_has_the_tags_quality_whatever_its_scale(tmp_path):
    text = f"time,PT-1 Value,PT-1 Quality\n{T0},1,Good\n{T1},0,Bad\n"
    channel = '[channels]\na = { unit = "mm", column = "PT-1 Value", scale = 2 }'
    assert read_text(tmp_path, text, channel).rows == [[1], ["instrument_fault"]]


def test_a_column_that_a_channel_reads_is_no_quality_so_a_draft_leaves_qualities_out(tmp_path):
    text = f"time,a,valid\n{T0},1,1\n{T1},2,0\n"
    assert read_text(tmp_path, text, A + 'valid = { unit = "1" }').rows == [[1, 1], [2, 0]]
    draft = draft_rig(tmp_path / "run.csv", TableOptions())
    assert re.findall(r"channels\.(\w+)", draft) == ["a"]


def test_one_quality_speaks_for_the_whole_row(tmp_path):
    text = f"time,Quality,a,b\n{T0},Good,1,2\n{T1},Bad,0,0\n"
    assert read_text(tmp_path, text).rows == [[1, 2], ["instrument_fault"] * 2]


@pytest.mark.parametrize(
    ("name", "cells", "remarked"),
    [
        ("a_quality", ("0.35", "0.4"), True),
        ("Quality", ("0", "1"), True),
        ("Status", ("OK", "HIGH"), False),
        ("a_status", ("192", "3"), False),
        ("other_quality", ("Good", "Bad"), False),
    ],
)
def test_steams_quality_and_a_pumps_status_spoil_no_reading(tmp_path, name, cells, remarked):
    read = read_text(tmp_path, f"time,a,{name}\n{T0},1,{cells[0]}\n{T1},2,{cells[1]}\n", A)
    assert read.rows == [[1], [2]]
    assert ("--good-quality" in read.remarks) == remarked


@pytest.mark.parametrize(
    ("quality", "fault"),
    [
        ("Good_LocalOverride", "instrument_warning"),
        ("216", "instrument_warning"),
        ("193", "saturated"),
        ("194", "saturated"),
    ],
)
def test_a_forced_or_limited_value_is_uncertain_as_it_is_from_a_server(tmp_path, quality, fault):
    text = f"time,tag,value,quality\n{T0},a,1,192\n{T1},a,2,{quality}\n"
    assert read_text(tmp_path, text, A).rows == [[1], [fault]]


@pytest.mark.parametrize("code", [9.9e37, float(np.float32(-999.9))])
def test_a_code_for_no_value_is_not_rescaled_in_an_export(code):
    table = rig_of('[channels]\na = { unit = "m", invalid = [-999.9] }').channels["a"]
    assert rescaling(table, "raw * 1.0 + 0.0 mm")(np.array([code, 500])).tolist() == [code, 0.5]
