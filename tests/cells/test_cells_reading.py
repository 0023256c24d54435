"""Solver's stored model, the check of the sheet's values, refusals, limits and the audit."""

import re
from dataclasses import replace

import numpy as np
import pytest
from saturation_sheet import CURVE, SHEET, X, Y, table
from solver_sheets import solver_book

import sfa_xl
from sfa_xl import SfaError
from sfa_xl.cells import Request, _compiler, _recurrence, sheet_job, solve_sheet
from sfa_xl.data import CellError, CellFormula, ListObject, Span, read_book


@pytest.fixture
def book(tmp_path):
    def make(changes=(), **model):
        cells = {cell: v for cell, v in (SHEET | dict(changes)).items() if v is not None}
        model = {"objective": "J1", "changing": "H2:H3"} | model
        loaded = read_book(solver_book(tmp_path / "a.xlsx", cells, **model))
        return replace(loaded, load={name: loaded.load(name) for name in loaded.sheets}.get)

    return make


def with_stored_values(book):
    """As a spreadsheet would have saved it."""
    values, fitted = book.load("Sheet1").values, 150 * (1 - np.exp(-0.5 * X))
    for row, (f, y) in enumerate(zip(fitted.tolist(), Y.tolist(), strict=True), 2):
        values[row, 3], values[row, 4] = float(f"{f:.15g}"), float(f"{(y - f) ** 2:.15g}")
    values[1, 10] = float(np.sum((Y - fitted) ** 2))
    return book


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-H2^2", 9),
        ("2^H2^2", 64),
        ("0-H2^2", -9),
        ("H2*50%+Z9", 1.5),
        ('H2+"2"+TRUE', 6),
        ("SUM(H2,L1:L4)", 7),
        ("H2*COUNT(L1:L4)+AVERAGE(L:L)", 7),
        ("H2*SUMPRODUCT((A2:A25<2)*1)", 9),
        ("H2*(L2>1E9)", 3),
        ("IFERROR(LN(-H2),4)", 4),
        ("_xlfn.LET(_xlpm.u,H2+1,_xlpm.u*_xlpm.u)", 16),
        ('INDIRECT("H"&2)+OFFSET(H1,1,0)', 6),
        ("VLOOKUP(H2+0.2,A2:A25,1)+MATCH(H2,A:A,0)", 10),
        ("SUM(H1:INDEX(H:H,2))", 3),
        ("MEDIAN(0,H2,2)+ROUND(2.675,2)", 4.68),
        ("'It''s 2'!A1*twice", 30),
    ],
)
def test_excels_meanings(book, formula, expected):
    cells = {"J1": f"={formula}", "L1": 4, "L2": "5", "L3": True, "'It''s 2'!A1": 5}
    job = sheet_job(book(cells, names={"twice": "Sheet1!$H$2*2"}), Request())
    assert job.objective_at(np.array([[3.0, 0.5]])) == pytest.approx([expected])


def test_references_to_a_table(book):
    made = book({"J1": "=SUMXMY2(Runs[Reading],Runs[[#Data],[Model]])"})
    made.load("Sheet1").formulas.update(
        {
            (row, 3): CellFormula("$H$2*Runs[[#This Row],[Time]]+[@Time]", 2, 3)
            for row in range(2, 26)
        }
    )
    runs = ListObject("Runs", "Sheet1", Span(2, 1, 25, 3), ("Time", "Reading", "Model"))
    job = sheet_job(replace(made, tables=[runs]), Request())
    assert job.objective_at(np.array([[3.0, 0]])) == pytest.approx([np.sum((Y - 4 * X) ** 2)])


def test_a_constant_keeps_its_stored_value_whatever_made_it(book):
    made = with_stored_values(book({"A2": "=MyMacro(A3)+[1]Other!A1", "B2": "=B2"}))
    made.load("Sheet1").values.update({(2, 1): X[0], (2, 2): Y[0]})
    assert sheet_job(made, Request()).is_checked


def test_the_first_cell_that_differs_is_named(book):
    made = with_stored_values(book())
    assert sheet_job(made, Request()).is_checked
    made.load("Sheet1").values[7, 1] += 0.001
    with pytest.raises(SfaError, match=r"first cell that differs is C7.*=\$H\$2\*\(1-EXP"):
        sheet_job(made, Request())


def test_rounding_in_an_exact_fit_is_no_difference(book):
    made = with_stored_values(book())
    values = made.load("Sheet1").values
    for row in range(2, 26):
        values[row, 2], values[row, 4] = values[row, 3], 0.0
    values[1, 10] = 0.0
    assert sheet_job(made, Request()).is_checked


@pytest.mark.parametrize(
    ("changes", "model", "message"),
    [
        ({"C9": "=MyModel(A9,H2,H3)"}, {}, "C9 uses MYMODEL, which is a VBA function"),
        ({"C9": "=H2*D9"}, {}, "D9 is part of a circular reference"),
        ({"C9": "=#REF!*H2"}, {}, "C9 holds #REF!"),
        ({"C9": "=IFERROR(Sheet1!#REF!*H2,0)"}, {}, "C9 holds #REF!"),
        ({"B9": "n.d."}, {}, r"J1 is #VALUE!.*arises in D9, .*since B9 holds the text 'n.d.'"),
        ({"C9": "=H2*[1]Other!A1"}, {}, "C9 reads another workbook"),
        ({"C9": "=OFFSET(A2,H2,0)"}, {}, "C9 uses a number that depends on the changing"),
        ({"C9": "=H2*(A1:A3 A2:B2)"}, {}, "C9 is written in a way that cannot be read"),
        ({"J1": "=SUM(B2:B25)"}, {}, "J1 does not depend on the changing cells H2:H3"),
        ({"J1": 5}, {}, "J1 has no formula"),
        ({"H3": "rate"}, {}, "H3 holds the text 'rate'"),
        ({}, {"changing": "P1:P101"}, "101 changing cells, and the limit is 100"),
        ({}, {"objective": None, "changing": None}, "no Solver model stored.*--objective"),
        ({}, {"constraints": [("A2", ">=", 9)]}, "A2 >= 9 is broken, and no changing cell"),
    ],
)
def test_a_refusal_names_the_cell(book, changes, model, message):
    with pytest.raises(SfaError, match=message):
        sheet_job(book(changes, **model), Request())


def with_names(book, **names):
    stored = {("Sheet1", f"solver_{name}"): text for name, text in names.items()}
    return replace(book, names={**book.names, **stored})


def test_solvers_names(book):
    integer = {"lhs1": "Sheet1!$H$2", "rel1": "4", "rhs1": '"integer"'}
    with pytest.raises(SfaError, match="integer constraint on H2"):
        sheet_job(with_names(book(), num="1", **integer), Request())
    assert not sheet_job(with_names(book(), num="0", **integer), Request()).model.constraints
    with pytest.raises(SfaError, match="#REF! for its changing cells"):
        sheet_job(with_names(book(), adj="Sheet1!#REF!"), Request())
    made = with_names(book(), adj="Sheet1!#REF!")
    assert sheet_job(made, Request(changing="h2, $H$3")).cells == ("H2", "H3")
    made.load("Sheet1").values[9, 2] = CellError("#REF!")
    with pytest.raises(SfaError, match="B9 holds #REF!"):
        sheet_job(made, Request(changing="H2:H3"))


def test_what_is_given_replaces_what_is_stored(book):
    made = book({"J2": "=-J1", "J3": "=(P1-2)^2"}, constraints=[("H2", "<=", 9)], sense="max")
    assert sheet_job(made, Request(objective="j1")).model.maximize
    other = sheet_job(made, Request(objective="Sheet1!J2")).model
    assert not other.maximize and other.constraints
    assert not sheet_job(made, Request(objective="J3", changing="P1")).model.constraints


def test_changing_cells_on_another_sheet(tmp_path):
    cells = {"A1": "=(B1-2)^2+('My data'!C3+1)^2", "'My data'!C3": 0}
    solution = sfa_xl.solve(solver_book(tmp_path / "a.xlsx", cells), None, "A1", "B1,My data!C3")
    assert dict(solution.params) == pytest.approx({"B1": 2, "My data!C3": -1})


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ({"G2": "Vmax (µM/s) =", "G3": "rate k:", "H1": "Value"}, ("Vmax", "rate_k")),
        ({"F2": "top", "G2": 100, "F3": "top", "G3": 1}, ("top", "top_2")),
        ({"I2": "exp", "I3": "seed"}, ("exp_", "seed_")),
        ({}, ("H2", "rate")),
    ],
)
def test_names_come_from_the_labels(book, labels, names):
    assert sheet_job(book(labels, names={"rate": "Sheet1!$H$3"}), Request()).names == names


def test_an_option_that_would_change_the_objective_is_refused(book):
    with pytest.raises(SfaError, match="weights= has no meaning here"):
        sheet_job(book(), Request(options="weights=1/y"))


def test_a_recurrence_past_its_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(_recurrence, "MAX_STEPS", 20)
    job = sheet_job(book(table(X, Y, "=C~+$H$3*($H$2-C~)")), Request())
    with pytest.raises(SfaError, match="C2:C25 is a recurrence of 24 steps"):
        solve_sheet(job)


def test_a_long_chain_needs_no_deep_stack_and_limits_are_stated(book, monkeypatch):
    chain = {f"P{row}": f"=P{row - 1}+({row % 7}-$H$2)^2" for row in range(2, 3001)}
    made = book(chain | {"J1": "=P3000"}, changing="H2")
    solved = solve_sheet(sheet_job(made, Request()))
    assert solved.answer.point == pytest.approx([np.mean(np.arange(2, 3001) % 7)])
    monkeypatch.setattr(_compiler, "MAX_MODEL_CELLS", 1000)
    with pytest.raises(SfaError, match="more than 1,000 formulas"):
        sheet_job(made, Request())
    monkeypatch.setattr(_compiler, "MAX_RANGE_READS", 10)
    with pytest.raises(SfaError, match=r"more than 10 cells.*J1"):
        sheet_job(book(), Request())


# The audit

BY_HAND = table(X, Y, "=H2*(1-EXP(-H3*A#))")
FORECAST = {f"{c}{r}": f.replace("#", str(r)) for r in (26, 27) for c, f in [("C", CURVE)]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"D9": "=(B8-C9)^2"}, r"D9 breaks the pattern of the column: D9 is =\(B8-C9\)\^2"),
        ({"C9": 160}, "C9 holds a typed number"),
        ({"C9": "=$H$2*(1-EXP(-0.5*A9))"}, "C9 breaks"),
        ({"D24": "=(A24-C24)^2", "D25": "=(A25-C25)^2"}, "D24:D25 break"),
        ({"D2": "=(B3-C2)^2"}, "D2 breaks"),
        ({"D25": "=B25-C25"}, "D25 breaks"),
        ({"D25": 0.5}, "D25 holds a typed number"),
        (BY_HAND | {"C9": "=H2*(1-EXP(-H4*A9))"}, "C9 breaks"),
        ({"C2": 31.5}, "C2 holds a typed number"),
        ({"D9": None}, "D9 is blank, though there are data"),
        ({"B9": None}, "B9 is blank, which D9 takes as a reading of 0"),
        ({"B9": "160", "J1": "=SUMXMY2(B2:B25,C2:C25)"}, "In B9 a number is stored as text"),
        ({f"D{r}": f"=(B{r}-C{r - 1})^2" for r in range(18, 26)}, "D18:D25 break"),
        ({f"C{r}": f"=$H$2*(1-EXP(-H{r + 1}*A{r}))" for r in range(2, 26)}, "C2 uses H3, but"),
        (
            table(X, Y, Y, Y, *(f"=({c}#-$H$2*$A#)^2" for c in "BCD")) | {"J1": "=SUM(E2:F25)"},
            "on in G2:G25,",
        ),
        ({"A26": 13, "B26": 199}, "the data go on in A26:B26, with no formulas"),
        ({"J1": "=SUM(D2:D22)"}, "J1 takes in D2:D22, but the same formula goes on in D23:D25"),
        ({"J1": "=SUMXMY2(B3:B25,C3:C25)"}, "goes on in C2,"),
    ],
)
def test_a_slip_is_warned_of(book, changes, message):
    (warning,) = sheet_job(book(changes), Request()).warnings
    assert warning.code == "formula_break" and re.search(message, warning.message)


@pytest.mark.parametrize(
    "changes",
    [
        BY_HAND,
        {"B9": None, "D9": None},
        table(X, Y, CURVE, '=IF(B#="","",(B#-C#)^2)') | {"B9": None},
        {"D9": "=+(B9-C9)^2", "C2": 0},
        table(X, Y, CURVE, "=B#*LN(C#)", "=1-C#/999") | {"C25": None, "D25": "=B25*LN(E25)"},
        table(X, Y, "=C~+$H$3*($H$2-C~)") | {"C2": "=H4+$H$3*($H$2-H4)"},
        table(X, Y, "=C~+$H$3*($H$2-C~)") | {"C2": "=B2"},
        {"D26": "=SUM(D2:D25)", "J1": "=D26"},
        {"J1": "=SUM(D2:D20)", "J2": "=SUM(D21:D25)"},
        {"J1": "=SUM(D2:D12)+SUM(D13:D25)"},
        FORECAST | {"A26": 13, "A27": 14, "D26": "=(B26-C26)^2"},
        FORECAST | {"A26": 13, "A27": 14, "J1": "=SUMXMY2(B2:B25,C2:C25)"},
        {f"C{row}": f"=$H$2*A{row}" for row in range(2, 11)},
        {"B5": "=60+85.2", "B6": "=AVERAGE(P1,160)"},
    ],
)
def test_what_is_usual_is_no_alarm(book, changes):
    assert not sheet_job(book(changes), Request()).warnings


def test_a_number_typed_over_a_prediction_is_found_behind_stored_values(book):
    made = with_stored_values(book())
    del made.load("Sheet1").formulas[9, 3]
    (warning,) = sheet_job(made, Request()).warnings
    assert "C9 holds a typed number" in warning.message


def test_a_reference_that_slid_is_still_solved_as_written(book):
    slid = {f"C{r}": f"=$H$2*EXP(-H{r + 1}*A{r})+$H$1" for r in range(2, 26)}
    solved = solve_sheet(sheet_job(book(slid, changing="H1:H3"), Request()))
    assert solved.objective == pytest.approx(np.var(Y[1:]) * 23)


def test_a_changing_cell_that_feeds_nothing_keeps_its_value(book):
    solved = solve_sheet(sheet_job(book({"H4": 7, "G4": "blank"}, changing="H2:H4"), Request()))
    (warning,) = solved.warnings
    assert warning.code == "no_effect" and "H4 (blank) feeds nothing" in warning.message
    assert solved.answer.point[2] == 7 and solved.confirmed


@pytest.mark.parametrize(("offset", "warned"), [(-40, True), (-3, False), (40, False)])
def test_the_non_negative_box_is_obeyed_and_warned_of_if_it_costs_much(book, offset, warned):
    made = book(table(X, Y + offset, CURVE + "+$H$4"), changing="H2:H4", nonnegative=True)
    solved = solve_sheet(sheet_job(made, Request()))
    free = sfa_xl.fit("a*(1-EXP(-b*x))+c", X, Y + offset)
    assert solved.answer.point[2] == pytest.approx(max(free.params["c"], 0))
    assert ("nonnegative_costs" in [each.code for each in solved.warnings]) == warned
    if warned:
        assert solved.unboxed.point == pytest.approx(list(free.params.values()))
        advice = re.search(r"add the option (\S+)\.$", solved.warnings[0].message)[1]
        followed = solve_sheet(sheet_job(made, Request(options=advice)))
        assert followed.objective == pytest.approx(free.sse) and not followed.warnings


def test_warnings_name_cells_and_advise_no_option_that_solve_refuses(book):
    solved = solve_sheet(sheet_job(book({"B9": 260}), Request()))
    (warning,) = solved.warnings
    assert "The reading in B9 lies" in warning.message and "=" not in warning.message
