"""The solve command, and its report."""

import json

import pytest
import reports
from results import sheets_of
from saturation_sheet import CURVE, SHEET, TYPED, X, Y, table
from solver_sheets import solver_book

import sfa_xl
from sfa_xl.cli import main

KINDS = {
    "formula": ({"G2": "=cmd", "A1": "Time", "B1": "'+1 dose", "B9": 260}, {}),
    "box": (table(X, Y - 40, CURVE + "+$H$4"), {"changing": "H2:H4", "nonnegative": True}),
    "slip": ({"D9": "=(B8-C9)^2", "J1": "=SUM(D2:D22)"}, {}),
    "recurrence": (table(X, Y, "=N(C~)+$H$3*($H$2-N(C~))"), {}),
    "cells": (table(X, Y, "=$H$3*($H$2-SUM(C$1:C~)/9)"), {}),
    "likelihood": (
        table(X, (Y % 2 > 1) * 1.0, "=1/(1+EXP($H$2*A#/99-$H$3))", "=-LN(IF(B#,C#,1-C#))"),
        {},
    ),
    "constrained": ({"K1": "=H2*H3"}, {"constraints": [("K1", "<=", 60)]}),
    "bare": ({"J1": "=0-(H2-1)^2-COSH(H3-Other!A1)", "Other!A1": 2}, {"sense": "max"}),
    "array": ({"C2:C25": "{=top*(1-EXP(-H3*A2:A25))}"}, {"names": {"top": "H2"}}),
}


def made(folder, kind="formula", name="a.xlsx"):
    cells, model = KINDS[kind]
    kept = {c: v for c, v in SHEET.items() if kind != "array" or c[0] != "C"}
    model = {"objective": "J1", "changing": "H2:H3"} | model
    return str(solver_book(folder / name, kept | cells, **model))


@pytest.mark.parametrize("kind", KINDS)
def test_the_report_rebuilds_by_itself_to_the_same_bytes(tmp_path, kind):
    book, first, second = made(tmp_path, kind), tmp_path / "1.xlsx", tmp_path / "2.xlsx"
    assert main(["solve", book, "-o", str(first)]) == 0
    (tmp_path / "a.xlsx").unlink()
    assert main(["rebuild", str(first), "-o", str(second)]) == 0
    assert sheets_of(first) == sheets_of(second)
    assert first.read_bytes() == second.read_bytes()
    assert {"Fit", "Funnel", "Best 20", "Data", "Settings"} <= set(sheets_of(first))


def test_json_and_the_report_have_the_saved_and_the_found(tmp_path, capsys):
    book = solver_book(tmp_path / "a.xlsm", SHEET | {"G2": "Top"})
    before, report = book.read_bytes(), tmp_path / "report.xlsx"
    flags = ["--objective", "J1", "--changing", "H2:H3", "--set", "half=LN(2)/H3; interval=profile"]
    assert main(["solve", str(book), *flags, "--json", "-o", str(report)]) == 0
    result, fit = json.loads(capsys.readouterr().out), sfa_xl.fit(TYPED, X, Y, "interval=profile")
    assert result["params"] == pytest.approx({"H2": fit.params["a"], "H3": fit.params["b"]})
    assert result["stderr"] == pytest.approx({"H2": fit.stderr["a"], "H3": fit.stderr["b"]})
    assert result["intervals"]["H3"] == pytest.approx(fit.interval()["b"])
    assert result["objective"] == pytest.approx(fit.sse) and result["saved_objective"] > fit.sse
    assert (result["confirmed"], result["warnings"], [*result["derived"]]) == (True, [], ["half"])
    row = reports.beside(sheets_of(report)["Fit"], "Top")
    assert row[:4] == ["H2", 150, result["params"]["H2"], result["stderr"]["H2"]]
    assert book.read_bytes() == before


def test_max_is_a_flag(tmp_path, capsys):
    book = solver_book(tmp_path / "a.xlsx", {"A1": "=3-(B1-2)^2"})
    assert main(["solve", str(book), "--objective", "A1", "--changing", "B1", "--max"]) == 0
    assert "A1 is 3 at the values found, against -1" in capsys.readouterr().out


def test_the_users_workbook_is_never_written_over(tmp_path, capsys):
    book = made(tmp_path)
    before = (tmp_path / "a.xlsx").read_bytes()
    assert main(["solve", book, "-o", book]) == 2
    with pytest.raises(sfa_xl.SfaError):
        sfa_xl.solve(book).save(book)
    assert (tmp_path / "a.xlsx").read_bytes() == before


def test_an_xls_file_is_to_be_saved_as_xlsx(tmp_path, capsys):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    assert main(["solve", str(tmp_path / "a.xls")]) == 2
    assert "as .xlsx" in capsys.readouterr().err
