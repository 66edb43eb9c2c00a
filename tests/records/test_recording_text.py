"""Recordings in text: dialects, numbers, units, and what must never be misread."""

import os
import threading
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigfuse.config import InputError
from support.recordings import read_text, read_whole

CLEAN = "time,a,b\n0,1234.5,-0.25\n1,2,3.5\n"
ROWS = [[1234.5, -0.25], [2, 3.5]]
BY_NUMBER = '[channels]\na = { unit = "mm", column = "2" }\nb = { unit = "mm", column = "3" }\n'
# Past the rows in which the dialect is looked for, and past the first block.
LONG = 800


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr("rigfuse.records.tables.recording.BLOCK_VALUES", 300)
    return partial(read_text, tmp_path)


def long(header, row, last):
    return header + "\n" + "".join(row.format(i) + "\n" for i in range(LONG)) + last.format(LONG) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        f"Medição\n{CLEAN}".encode("cp1252"),
        "time;a;b\r\n0;1234,5;-0,25\r1;2;3,5\n",
        "time;a;b\n0;1.234,5;−0,25\n1;2;3,5\n",
        "time;a;b\n0;1\u00a0234,5;-0,25\n1;2;3,5\n",
        '"time","a","b"\n"0","1,234.5","-0.25"\n"1","2","3.5"\n',
        'time,a,b\n0,"1234,5","-0,25"\n1,2,"3,5"\n',
        "time|a|b\n0|1234.5|-0.25\n1|2|3.5\n",
        "  time      a [mm]  b\n     0  1.2345E+3  -.25\n     1          2   3.5\n",
        "time a b\n0 1234,5 -0,25\n1 2 3,5\n",
        "time  valve position  a  b\n0 7 1234.5 -0.25\n1 7 2 3.5\n",
        "Data: time a b\n0 1234.5 -0.25\n1 2 3.5\n",
        "# time a b\n0 1234.5 -0.25\n1 2 3.5\n",
        "sep=;\ntime;a;b\n0;1234.5;-0.25\n1;2;3.5",
        " B , TIME , A_ \n-0.25, 0, 1234.5\n3.5, 1, 2\n",
        "Run 12, pump 3\n2026-03-14,10:00:00\n\ntime,a,b\ns,m,mm\n0,1.2345,-0.25\n1,0.002,3.5\n",
        "Clock,Heads,\ntime,a,b\n0,1234.5,-0.25\n1,2,3.5\n",
        'time,a,b\n# the 2" valve\n0,1234.5,-0.25,,\n\n,,\n  \n1,2,3.5,too high\n',
        "time,a,b\n0,1234.5,-0.25\npump stopped\n1,2,3.5\nTotal,1236.5,3.25\n",
        "time,a,b\n0,1234.5,-0.25,\n1,2,3.5,\n",
        'time,a,b,note\n0,1234.5,-0.25,"two\nlines"\n1,2,3.5\n',
        "Run of 1 May\ntime,a,b\ns,mm,mm\n0,1234.5,-0.25\nRun of 2 May\ntime,a,b\ns,mm,mm\n1,2,3.5\n",
        "time,a [mm],b\n0,1234.5 mm,-0.25mm\n1,2 mm,3.5 mm\n",
        CLEAN + "\0" * 500,
        '{"time": 0, "a": 1234.5, "b": -0.25}\n{"b": 3.5, "a": 2, "time": 1}\n{"time": 2, "a": 1',
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(read, text):
    got = read(text)
    assert (got.rows, got.clock) == (ROWS, [0, 1])


def test_names_that_are_numbers(read):
    channels = '[channels]\na = { unit = "mm", column = "101" }\nb = { unit = "mm", column = "102" }'
    assert read(CLEAN.replace("a,b", "101,102"), channels).rows == ROWS


def test_columns_by_number(read):
    assert read("Title\n0;1234,5;-0,25\n1;2;3,5\n", BY_NUMBER, time_column="1").rows == ROWS
    with pytest.raises(InputError, match=r'has no header.*column = "2"'):
        read("0,1,2\n1,2,3\n")


def test_the_header_of_a_long_file_says_whether_a_comma_parts_two_whole_numbers(read):
    rows = "".join(f"{i},5\n" for i in range(1, 500))
    assert read(f"a,b\n{rows}").rows[-1] == [499, 5]
    assert read(f"a\n{rows}", '[channels.a]\nunit = "mm"').rows[-1] == [499.5]


def test_one_column_with_a_decimal_comma(read):
    one = '[channels.a]\nunit = "mm"\ncolumn = "1"'
    assert read("a\n1,5\n2\n2,25\n", one).rows == [[1.5], [2], [2.25]]
    with pytest.raises(InputError, match="one number or two"):
        read("1,5\n2,25\n", one)
    assert read("1,5\n2,25\n", one, decimal="comma").rows == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", one, separator="comma").rows == [[1], [2]]


def test_from_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[CLEAN], daemon=True).start()
    assert read_whole(tmp_path / "pipe").rows == ROWS


@pytest.mark.parametrize(
    "cell",
    [
        "n/a",
        "NaN",
        "inf",
        "#DIV/0!",
        "1_000",
        "1e999",
        "1.2.3",
        "1.234.567",
        "1 2",
        "1\x002",
        "5 cm",
        "10²",
        "-",
    ],
)
def test_a_cell_that_is_no_number_is_bad_and_keeps_its_row(read, cell):
    got = read(f"a,b,time\n0.5,1,0\n{cell},2,1\n,3,2\n")
    assert got.rows == [[0.5, 1], ["unreadable", 2], ["empty", 3]]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_three_digits_after_a_mark_need_evidence(read, cell, point, comma):
    text = f"time;a;b\n0;{cell};1\n"
    with pytest.raises(
        InputError, match=f'line 2: "{cell}" is ambiguous.*--decimal point or --decimal comma'
    ):
        read(text)
    assert read(text, decimal="point").rows[0][0] == point
    assert read(text, decimal="comma").rows[0][0] == comma


@pytest.mark.parametrize(
    ("row", "last", "first"),
    [
        ("{};1,234;1", "{};1,5;1", 1.234),
        ("{};1,234;1", "{};1,234;0,5", 1.234),
        ("{};1.234;1", "{};1.234,5;1", 1234),
        ("{};7;1", "{};7,5;1", 7),
    ],
)
def test_the_decimal_mark_may_show_only_at_the_end(read, row, last, first):
    rows = read(long("time;a;b", row, last)).rows
    assert rows[0][0] == first and len(rows) == LONG + 1 and isinstance(rows[-1][0], float)


@pytest.mark.parametrize(
    "text",
    [
        "time;a;b\n0.5;1,234;1\n1.5;1,250;1\n",
        "time;a;b\n0;1.25;1\n1;1,234;1\n",
        "time;a;b\n0;21.081;1\n1;21,5;1\n2;21.083;1\n",
        long("time,a,b", "{},1.234,1", '{},"1.234,5",1'),
    ],
)
def test_marks_that_contradict_each_other_are_not_guessed(read, text):
    with pytest.raises(InputError, match="is ambiguous"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long("time,a,b", "{},1,2", "{},1,5,2"), f"line {LONG + 2}: has 4 cells.*one number"),
        ("time,a,b\n0,1,5,2,5\n1,2,5,3,5\n", "line 2: has 5 cells.*semicolons"),
        ("time,a,b,note\n0,1,2,\n1,1,5,2,\n", "line 3: has 5 cells.*--decimal point"),
        ("time,a,b,\n0,1,5,2\n1,2,5,3\n", "line 2: has a number in column 4.*--decimal point"),
        ("time,a,b,note\n0,1.5,2,ok\n1,1,5,2\n2,1.5,2,\n", "line 3: has a number in column 4"),
        ("# time a b\n0 1 2\n# time b a\n1 2 1\n", "line 3: is a header with other columns"),
        ("# one\n# two\n", "nothing but comments"),
        ("time,a,b\n0,1,2\ntime,b,a\n1,2,1\n", "line 3: is a header with other columns"),
        ("a,b\n1,2\n1,2\na [m],b [m]\n2,1\n", "line 4: is a header with other columns or units"),
        ("a,b\nmm,mm\n1,2\na,b\nm,m\n2,1\n", "line 5: the units differ"),
        ('time,a,b,note\n0,1,2,"open\n1,2,3,\n2,3,4,shut"\n', "line 2: has a quotation mark"),
        (long("time,a,b", "{},1,2", "{};1;2"), f"line {LONG + 2}: .*is not a number"),
        ("time valve position a b\n0 1 2 3\n", "5 names over 4 columns"),
        ("a,b\n,spans\n1,2\n", '"spans", which is not a known unit'),
        ("time,a,A,b,b\n0,1,2,3,4\n", 'more than one column "b"'),
        ("time,a,b\n0,1," + "2" * (1 << 21), "line 2: is longer than the limit"),
        ("time,a,b" + "," * 10_000 + "\n", "limit of 10,000 columns"),
        (bytes(range(256)) * 9, "is not text"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_between_spaces_a_missing_cell_spoils_its_row(read):
    assert read("time a b\n0 1 2\n1 5\n2 3 4\n").rows == [[1, 2], ["unreadable", "empty"], [3, 4]]


def test_channels_that_differ_only_by_case(read):
    channels = '[channels]\nt = { unit = "1" }\nT = { unit = "1" }'
    assert read("time,T,t\n0,1,2\n", channels).rows == [[2, 1]]
    with pytest.raises(InputError, match="for both"):
        read("time,T\n0,1\n", channels)


@pytest.mark.parametrize("time", ["{}.5", "2026-03-14 10:00:0{}"])
@pytest.mark.parametrize("cells", ["1305.25,1298.75", "1305,1298", '"1305.25","1298.75"'])
def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_number(read, time, cells):
    *whole, last = [f"{time.format(i)},{cells}" for i in range(4)]
    expected = [float(cell.strip('"')) for cell in cells.split(",")]
    for length in range(1, len(last) + 1):
        got = read("\n".join(["time,a,b", *whole, last[:length]]))
        assert got.rows[:3] == [expected] * 3
        for row in got.rows[3:]:
            assert all(
                cell in (right, "empty", "unreadable") for cell, right in zip(row, expected, strict=True)
            )
        assert got.rows[3:] == [expected] or "cut" in got.remarks
    assert got.rows == [expected] * 4


def test_a_line_that_breaks_off_in_mid_file(read):
    text = long("time,a,b", "{},1305.25,2", "{},1305.25").replace("\n50,1305.25,2", "\n50,13")
    rows = read(text).rows
    assert (rows[50], rows[-1]) == (["unreadable", "empty"], [1305.25, "empty"])


def test_only_a_header(read):
    assert read("time,a,b,valve 1 position\n").rows == []


def test_a_last_line_that_cannot_be_judged_is_read_with_a_remark(read):
    got = read("time,a,b\n0,1,2.25\n1,1,0.125\n2,1,3")
    assert got.rows[-1] == [1, 3] and "no line end" in got.remarks


@pytest.mark.parametrize(
    ("header", "channel", "cell", "raw"),
    [
        ("a [bar]", 'unit = "kPa"', 1.5, 150),
        ("A (BAR)", 'unit = "kPa"', 1.5, 150),
        ("A [MM]", 'unit = "mm"', 1.5, 1.5),
        ("a (°C)", 'unit = "K"', 20, 293.15),
        ("a [g]", 'unit = "m/s^2"', 2, 19.6133),
        ("P 1 [m]", 'unit = "mm"\ncolumn = "P1 [mm]"', 1.5, 1500),
        ("P1", 'unit = "kPa"\ncolumn = "P1 [bar]"', 1.5, 150),
        ("P1", 'unit = "kPa"\ncolumn = "P1 [palmos]"', 1.5, 1.5),
        ("Q [sl/min]", 'unit = "l/min"\ncolumn = "Q [sl/min]"', 1.5, 1.5),
        ("a [bar]", 'unit = "kPa"\ninvalid = [-9999]', -9999, -9999),
        ("a [bar]", 'unit = "kPa"\ninvalid = [110]', 1.1, 110),
        ("a [counts]", 'unit = "mm"\nscale = 0.1', 15, 15),
        ("I [mA]", 'unit = "mm"\nscale = 125\noffset = -500\ncolumn = "I [mA]"', 12, 12),
        ("I [A]", 'unit = "mm"\nscale = 125\noffset = -500\ncolumn = "I [mA]"', 0.012, 12),
    ],
)
def test_a_headers_unit(read, header, channel, cell, raw):
    assert read(f"time,{header}\n0,{cell}\n", f"[channels.a]\n{channel}").rows == [
        [pytest.approx(raw, 1e-15)]
    ]


def test_a_reported_uncertainty_is_converted_without_an_offset(read):
    channels = '[channels]\na = { unit = "K", u_from = "b" }\nb = { unit = "K" }'
    assert read("time,a [°C],b [°C]\n0,20,0.5\n", channels).rows == [[293.15, 0.5]]


@pytest.mark.parametrize(
    ("header", "channel", "message"),
    [
        ("a [kg]", 'unit = "mm"', "kg, which cannot be converted to mm"),
        ("a [kg]", 'unit = "mm"\ncolumn = "a [kg]"', "cannot be converted"),
        ("a [gotas/min]", 'unit = "l/min"', r'not a known unit.*column = "a \[gotas/min\]"'),
        ("a [Nm3/h]", 'unit = "l/min"\ncolumn = "a [Nm3/h]"', "not an actual volume"),
        ("A [ML]", 'unit = "l"', "milli or mega"),
        ("a [mPa]", 'unit = "MPa"', "only by case"),
        ("a [barg]", 'unit = "kPa(a)"', "atmosphere"),
        ("a [mm]", 'unit = "mm"\nscale = 0.1', "has a scale or an offset"),
    ],
)
def test_a_headers_unit_that_does_not_fit(read, header, channel, message):
    with pytest.raises(InputError, match=message):
        read(f"time,{header}\n0,1\n", f"[channels.a]\n{channel}")


@settings(max_examples=60)
@given(
    rows=st.lists(st.lists(st.floats(-1e7, 1e7), min_size=2, max_size=2), min_size=1, max_size=5),
    form=st.sampled_from([".0f", ".2f", ".3f", ",.0f", ",.1f", ",.3f", ".4e"]),
    dialect=st.sampled_from([";.", ";,", "\t.", "\t,", " .", " ,", ",.", ",,"]),
)
def test_numbers_are_read_rightly_or_not_at_all(tmp_path_factory, rows, form, dialect):
    separator, mark = dialect
    marks, quote = str.maketrans(".,", ".," if mark == "." else ",."), '"' * (separator == ",")
    lines = [
        [str(i), *(quote + format(x, form).translate(marks) + quote for x in row)]
        for i, row in enumerate(rows)
    ]
    text = "".join(separator.join(line) + "\n" for line in [["time", "a", "b"], *lines])
    expected = [[float(format(x, form).replace(",", "")) for x in row] for row in rows]
    read = partial(read_text, tmp_path_factory.getbasetemp(), text)
    assert read(decimal="point" if mark == "." else "comma").rows == expected
    if dialect == ",," and form == ",.0f":
        return  # between commas, a lone point is taken as a decimal point
    try:
        got = read().rows
    except InputError as error:
        assert "--decimal" in str(error)
    else:
        pairs = [pair for both in zip(got, expected, strict=True) for pair in zip(*both, strict=True)]
        assert all(cell in (right, "unreadable") for cell, right in pairs)


@settings(max_examples=250)
@given(st.data())
def test_any_text_is_read_or_refused(tmp_path_factory, data):
    pieces = ["time", "a", "b", "1", "23", "2026-03-14", "03/04/26", "10:00", "mm", "[m]", "x", "e", "Total"]
    pieces += [*',,,;;\t  \n\n\n\r."#-:={\0é']
    start = data.draw(
        st.sampled_from(
            ["", "time,a,b\n", "time;a;b\n0;1;2\n", "a b\n", "LabVIEW Measurement\nX_Value\ta\tb\n"]
        )
    )
    text = start + "".join(data.draw(st.lists(st.sampled_from(pieces), max_size=30)))
    try:
        got = read_text(tmp_path_factory.getbasetemp(), text)
    except InputError as error:
        assert "run.csv" in str(error)
    else:
        assert len(got.rows) <= len(text.splitlines())


def test_rows_of_statistics_below_a_short_table(read):
    totals = "Média;1,55;3,5\nDesvio padrão;0,07;0,7\nMáximo;1,6;4\nMínimo;1,5;3\n"
    got = read("Ponto;a;b\n1;1,5;3\n2;1,6;4\n;;\n" + totals)
    assert got.rows == [[1.5, 3], [1.6, 4]] and "a row of totals" in got.remarks


@pytest.mark.parametrize("unit", ["mm c.a.", "mmc.a", "mmH₂O"])
def test_a_water_column_as_headers_spell_it(read, unit):
    got = read(f"time;a [{unit}]\n0;100\n", '[channels]\na = { unit = "Pa" }')
    assert got.rows == [[pytest.approx(980.665)]]


@pytest.mark.parametrize(
    ("above", "whole", "cuts"),
    [
        ("97 103", "104", ["1", "10"]),
        ("0.31 0.2975", "0.305", ["0", "0."]),
        ("1.2e-05 1.53125e-05", "1.431255e-05", ["1.43125", "1.431255", "1.431255e-0"]),
    ],
)
def test_a_last_cell_that_lost_its_size_with_its_end(read, above, whole, cuts):
    text = "time,a,b\n" + "".join(f"{i},1,{cell}\n" for i, cell in enumerate(above.split() * 6)) + "12,1,"
    assert read(text + whole).rows[-1] == [1, float(whole)]
    for cut in cuts:
        assert read(text + cut).rows[-1] == [1, "unreadable"], cut


def test_a_last_cell_where_a_crash_would_have_ended_the_file(read):
    text = "time,a,b\n0,1,2.25\n1,1,0.125\n2,1,3.5"
    assert read(text).rows[-1] == [1, 3.5]
    assert read(text + "\0" * 50).rows[-1] == [1, "unreadable"]
    assert read("\n".rjust(4096 - len(text), "#") + text).rows[-1] == [1, "unreadable"]


def test_quotes_that_first_come_far_down_keep_their_lines(read, monkeypatch):
    monkeypatch.setattr("rigfuse.records.tables.source._CHUNK", 1000)
    text = long("time,a,b", "{},-0,2", '{},"1.5", 3')
    got = read(text)
    assert (repr(got.rows[0]), got.rows[-1], len(got.rows)) == ("[-0.0, 2.0]", [1.5, 3], LONG + 1)
    with pytest.raises(InputError, match=f"line {LONG + 3}: the time goes back"):
        read(text + "0,1,2\n")
