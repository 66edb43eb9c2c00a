"""Sheets as spreadsheets write them, and what is refused."""

import csv
import json
import re
from datetime import date

import openpyxl
import pytest
from pytest import approx

from support.calibration import MAIA, MAIA_ROWS, rows_of

NOTES = {"operators": "Operação 1; Operator 2", "ambient temperature [degC]": 22.5, "date": date(2025, 3, 4)}


def completed(rows):
    """A blank sheet's rows, filled in with the example's readings."""
    left = {level: list(pairs) for level, pairs in MAIA.items()}
    for row in rows:
        row = [*row, *[None] * (7 - len(row))]
        if row[0] in NOTES:
            row[1] = NOTES[row[0]]
        elif row[1] in ("up", "down"):
            row[3:5] = left[int(row[0])].pop(0)
        yield row


def saved(rows, path, country):
    def text(cell):
        if isinstance(cell, date):
            return f"{cell:%d/%m/%Y}" if country == "BR" else f"{cell.month}/{cell.day}/{cell.year}"
        return f"{cell:g}".replace(".", ",."[country == "US"]) if isinstance(cell, float) else cell

    with path.open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=";,"[country == "US"]).writerows([map(text, row) for row in rows])


@pytest.mark.parametrize("kind", ["xlsx", "BR", "US"])
def test_a_sheet_gives_the_same_result_however_it_is_saved(bench, kind):
    path = bench.folder / ("s.xlsx" if kind == "xlsx" else "s.csv")
    bench.ok(
        "sheet", "tt-1", "-o", path, "--standard", "ref", "--decimal", "comma" if kind == "BR" else "point"
    )
    if kind == "xlsx":
        book = openpyxl.load_workbook(path)
        for line, row in enumerate(list(completed(book.active.values)), 1):
            for column, value in enumerate(row, 1):
                if value is not None:
                    book.active.cell(line, column, value)
        book.save(path)
    else:
        lines = path.read_text("utf-8-sig").splitlines()
        saved(list(completed(csv.reader(lines, delimiter=";,"[kind == "US"]))), path, kind)
    bench.ok("record", path)
    report = bench.report()
    assert (report.date, report.due, report.left) == (date(2025, 3, 4), date(2026, 3, 4), None)
    assert (report.conditions.operators, report.conditions.temperature) == (NOTES["operators"], 22.5)
    assert report.found.chi2 == approx(2.057, abs=5e-4)
    assert bench.value(20)["value"] == approx(20.1841, abs=5e-5)


@pytest.mark.parametrize("start", "=+-@")
def test_names_stay_text_in_a_sheet(bench, start):
    name = f"{start}SUM(1;2)"
    bench.ok("station", "--", name)
    bench.instrument("TT-1", f"--make={name}", f"--station={name}", f"--serial={name}")
    for ending in ("xlsx", "csv"):
        bench.ok("sheet", f"--station={name}", f"--operators={name}", "--format", ending, "-o", bench.folder)
    cells = [cell for row in openpyxl.load_workbook(bench.folder / "TT-1.xlsx").active for cell in row]
    assert [(cell.data_type, cell.quotePrefix) for cell in cells if cell.value == name] == 3 * [("s", True)]
    texts = [cell for row in csv.reader((bench.folder / "TT-1.csv").read_text().splitlines()) for cell in row]
    assert sorted(text for text in texts if name in text) == [*3 * [f"'{name}"], f"s/n {name}"]
    bench.record(serial_number=f"s/n {name}", operators=f"'{name}")
    assert bench.report().conditions.operators == name


def test_a_workbook_keeps_names_as_text_and_shows_dates_year_first(bench):
    bench.ok("sheet", "TT-1", "-o", bench.folder)
    sheet = openpyxl.load_workbook(bench.folder / "TT-1.xlsx").active
    cells = {row[0].value: row[1] for row in sheet}
    assert [cells[key].number_format for key in ("date", "due", "bath")] == [*2 * ["yyyy-mm-dd"], "@"]
    offered = {str(each.sqref): each.formula1 for each in sheet.data_validations.dataValidation}
    assert offered[cells["scope"].coordinate] == '"instrument,loop"'


def test_standards_are_checked_when_the_sheet_is_written(bench):
    bench.standard("DWT", "bar", 0.001)
    bench.standard("OLD", "K", 0.1, "--expires", "2021-01-01")
    sheet = ["sheet", "TT-1", "-o", bench.folder, "--standard"]
    assert 'Did you mean "REF"' in bench.refused(*sheet, "REFF")
    assert "DWT measures bar" in bench.refused(*sheet, "DWT")
    done = bench.run(*sheet, "OLD")
    assert done.status == 0 and "Warning: OLD was not in date" in done.err


def test_a_sheet_is_never_overwritten(bench):
    (bench.folder / "TT-1.xlsx").write_text("readings")
    assert "already exists" in bench.refused("sheet", "TT-1", "-o", bench.folder)
    assert (bench.folder / "TT-1.xlsx").read_text() == "readings"


def changed(row, column, value, rows=MAIA_ROWS):
    return [
        [value if (i, j) == (row, column) else cell for j, cell in enumerate(r)] for i, r in enumerate(rows)
    ]


@pytest.mark.parametrize(
    ("rows", "notes", "message"),
    [
        (changed(2, 3, ""), {}, 'line 11: column "indication" is empty'),
        (changed(5, 2, "15.1o"), {}, 'line 14: column "reference" has "15.1o"'),
        (changed(5, 1, "sideways"), {}, "line 14: the direction"),
        (changed(9, 3, 199.6), {}, "line 18: the indication 199.6 is far from the others"),
        (changed(9, 2, 293.3), {}, "line 18: the reference 293.3 is far outside the range"),
        (
            changed(3, 5, "", rows_of(lambda t: t, lambda t: t)),
            {},
            'line 12: column "indication as left" is empty',
        ),
        (MAIA_ROWS[:16], {"degree": 3}, "degree 3 needs at least 5 levels, and there are 4"),
        (rows_of(lambda t: 19 if t == 25 else t), {}, "line 12: the curve is not monotonic"),
        (
            rows_of(lambda t: {10: 10, 15: 10.1, 20: 10.2, 25: 20, 30: 30}[t]),
            {"degree": 3},
            "not monotonic: it turns",
        ),
        (rows_of(lambda t: t / 1000 - 1), {}, "line 9: .*Check that the indications are in degC"),
        (rows_of(lambda t: t, lambda t: 1.8 * t + 32), {}, "line 9: as left, the indication 50 degC"),
        (MAIA_ROWS, {"ambient_humidity": 0.55}, "line 7: the ambient humidity is 0.55 %"),
        (MAIA_ROWS, {"ambient_pressure": 1013}, "line 7: the ambient pressure is 1013 kPa"),
        (MAIA_ROWS, {"degree": 4}, "line 7: the degree is 1, 2 or 3"),
        (MAIA_ROWS, {"tag": "TT-7"}, 'line 1: "TT-7" is not a tag.*Did you mean "TT-1"'),
        (MAIA_ROWS, {"serial_number": "7"}, 'line 2: TT-1 has the serial number "007"'),
        (MAIA_ROWS, {"date": ""}, '"date" is empty'),
        (MAIA_ROWS, {"date": "03/04/2025"}, "line 3: .*ambiguous"),
        (MAIA_ROWS, {"date": "2098-01-01"}, "line 3: .*in the future"),
        (MAIA_ROWS, {"due": "2024-01-01"}, "line 4: the due date"),
        (MAIA_ROWS, {"date": "2019-12-31"}, "line 6: REF was not in date on 2019-12-31"),
        (MAIA_ROWS, {"reference_standards": ""}, '"reference standards" is empty'),
        (MAIA_ROWS, {"reference_standards": "REF REF"}, "named twice"),
        (MAIA_ROWS, {"reference_standards": "REF DWT"}, "line 6: DWT measures bar"),
        (MAIA_ROWS, {"reference_standards": "NARROW"}, "line 6: NARROW is certified from 0 to 20"),
        (MAIA_ROWS, {"baths": "B-1"}, 'line 7: "baths" is not a key. Did you mean "bath"'),
    ],
)
def test_a_bad_sheet_is_refused_with_its_line_and_the_good_one_beside_it_too(bench, rows, notes, message):
    bench.standard("DWT", "bar", 0.001)
    bench.standard("NARROW", "K", 0.01, "--range", 273.15, 293.15)
    error = bench.refused("record", bench.sheet(date="2024-01-01"), bench.sheet(rows, **notes))
    assert re.search(rf"sheet-2.csv: .*{message}", error), error


def test_a_standard_serves_with_the_certificate_of_the_day(bench):
    for number, expanded, year in (("A", 0.2, 2021), ("B", 0.4, 2022), ("A", 0.1, 2021)):
        days = ["--date", f"{year}-01-01", "--expires", f"{year}-12-31"]
        bench.standard("OLD", "degC", expanded, "--certificate", number, *days)
    bench.record(date="2021-12-31", reference_standards="OLD")
    assert [(each.certificate, each.expanded.fixed) for each in bench.report().standards] == [("A", 0.1)]
    assert "not in date" in bench.refused("record", bench.sheet(date="2023-01-01", reference_standards="OLD"))


def test_a_dry_run_stores_nothing_and_a_sheet_is_stored_once(bench):
    sheet = bench.sheet()
    assert "Nothing was stored" in bench.ok("record", sheet, "--dry-run")
    assert "is given twice" in bench.refused("record", sheet, sheet)
    assert json.loads(bench.ok("history", "TT-1", "--json")) == []
