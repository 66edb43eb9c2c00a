"""Sheets in Portuguese, sheets with a row a level, and the workbook's lock."""

import csv
from datetime import date

import numpy as np
import openpyxl
import pytest
from pytest import approx

from support import DATA
from support.calibration import MAIA, rows_of


def assert_the_example(bench):
    assert bench.report().found.chi2 == approx(2.057, abs=5e-4)
    assert bench.report().curve.values(np.array([20.0]))[0] == approx(20.1841, abs=5e-5)


def test_a_row_a_level_in_portuguese(bench):
    bench.instrument("TT-101", "--serial", "00417")
    bench.standard("PRT-1", "degC", 0.06)
    bench.standard("BRIDGE-1", "degC", 3.584e-5, "--resolution", 0.0001)
    bench.ok("record", DATA / "wide_sheet.csv")
    assert_the_example(bench)
    assert (bench.report().date, bench.report().conditions.operators) == (date(2026, 3, 23), "Operador 1")


def test_other_ways_to_put_a_level_in_a_row(bench):
    header = [
        f"{name} {i}" + unit
        for i in range(1, 5)
        for name, unit in (("indication", ""), ("reference", " [K]"))
    ]
    rows = [[level, *(x for r, i in pairs for x in (i, r + 273.15))] for level, pairs in MAIA.items()]
    bench.ok("record", bench.sheet(rows, ["level [%]", *header]))
    assert_the_example(bench)

    header = ["Padrão (°C)", "1ª subida", "1ª descida", "2ª subida", "2ª descida"]
    rows = [[t, *2 * [t - 0.1, t + 0.1]] for t in (10, 15, 20, 25, 30)]
    bench.ok("record", bench.sheet(rows, header))
    assert [level.hysteresis for level in bench.report(2).found.levels] == approx(5 * [0.2])
    rows[3][4] = 2.51
    assert "line 12: the indication 2.51 is far" in bench.refused("record", bench.sheet(rows, header))


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
def test_a_portuguese_sheet_is_written_and_read(bench, ending):
    path, left = bench.folder / f"s.{ending}", {level: list(pairs) for level, pairs in MAIA.items()}
    bench.ok("sheet", "TT-1", "-o", path, "--standard", "REF", "--language", "pt-BR")
    notes = {
        "data": "04/03/2025",
        "operadores": "Operador 1",
        "escopo": "Malha",
        "temperatura ambiente [°C]": 22.5,
    }

    def answers(row):
        if row[1:] and row[1] in ("subida", "descida"):
            return dict(zip((3, 4), left[int(row[0])].pop(0), strict=True))
        return {1: notes[row[0]]} if row and row[0] in notes else {}

    if ending == "xlsx":
        sheet = (book := openpyxl.load_workbook(path)).active
        for cells in sheet:
            for column, value in answers([cell.value for cell in cells]).items():
                assert not cells[column].protection.locked
                cells[column].value = value
        book.save(path)
    else:
        rows = list(csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=";"))
        assert ["resolução", "0,01 °C"] in rows
        for row in rows:
            for column, value in answers(row).items():
                row[column] = str(value).replace(".", ",")
        with path.open("w", encoding="cp1252", newline="") as file:
            csv.writer(file, delimiter=";").writerows(rows)
    bench.ok("record", path)
    assert_the_example(bench)
    conditions = bench.report().conditions
    assert (bench.report().date, conditions.scope, conditions.temperature) == (date(2025, 3, 4), "loop", 22.5)


def test_the_workbook_is_locked_but_for_its_inputs_which_it_checks(bench):
    bench.ok("sheet", "TT-1", "-o", bench.folder)
    sheet = openpyxl.load_workbook(bench.folder / "TT-1.xlsx").active
    lines = {row[0].value: row for row in sheet}
    assert sheet.protection.sheet and lines["tag"][1].protection.locked and lines["date"][0].protection.locked
    assert [cell.protection.locked for cell in lines[50]] == 3 * [True] + 4 * [False]

    def check(cell):
        (found,) = (each for each in sheet.data_validations.dataValidation if cell.coordinate in each.sqref)
        assert found.showErrorMessage
        return found.type, float(found.formula1), float(found.formula2)

    assert check(lines[50][3]) == ("decimal", 8, 32) and check(lines["date"][1])[0] == "date"
    assert check(lines["ambient humidity [%]"][1]) == ("decimal", 1, 100)


def test_as_found_and_as_left_have_their_own_degrees(bench):
    bench.record(rows_of(lambda t: t + t * t / 900, lambda t: t), degree=2, degree_as_left=1)
    assert [len(stage.curve.parameters) for stage in (bench.report().found, bench.report().left)] == [3, 2]


@pytest.mark.parametrize(
    "header",
    [["reference", "up", "down", "indication as left"], ["level", "reference", "indication", "as left"]],
)
def test_readings_as_left_are_never_passed_over(bench, header):
    rows = [[t, t, t, t + 0.1] for t in (10, 15, 20, 25, 30)]
    assert f'"{header[-1]}" needs the columns' in bench.refused("record", bench.sheet(rows, header))
