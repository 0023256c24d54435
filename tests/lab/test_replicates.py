"""Replicates and the levels of a second predictor, side by side."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from lab import LOG_DOSES, inhibition, write
from memory_host import MemoryHost

import sfa_xl
from sfa_xl.addin._registry import call_function, run_command
from sfa_xl.data import ReadOptions, read_file
from sfa_xl.groups import prepare_curves

Y = inhibition()
BODY = np.column_stack([LOG_DOSES, Y]).tolist()
NUMBERED = ["dose", "Control 1", "Control 2", "Control 3", "Treated 1", "Treated 2", "Treated 3"]
HEADERS = {
    "numbered": [NUMBERED],
    "repeated": [["dose", *["Control"] * 3, *["Treated"] * 3]],
    "merged": [["dose", "Control", None, None, "Treated", None, None]],
    "lettered": [["dose", *(f"{g} {n}" for g in ("Control", "Treated") for n in "ABC")]],
    "as Prism": [["dose", *(f"{g}:Y{n}" for g in ("Control", "Treated") for n in "123")]],
    "as rep": [["dose", *(f"{g}_rep{n}" for g in ("Control", "Treated") for n in "123")]],
    "two rows": [
        [None, "Control", None, None, "Treated", None, None],
        ["dose", *["Rep 1", "Rep 2", "Rep 3"] * 2],
    ],
}


def stacked_by_hand(columns, model="4pl-log"):
    y = Y[:, columns]
    return sfa_xl.fit(model, np.repeat(LOG_DOSES, y.shape[1]), y.ravel())


def same(params, fit):
    return dict(params) == pytest.approx(dict(fit.params), rel=1e-6)


@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
def test_each_run_is_one_curve_named_by_its_header(lab, header):
    found = lab.fit([*header, *BODY], "4pl-log; replicates=3")["params"]
    assert list(found) == ["Control", "Treated"]
    assert same(found["Control"], stacked_by_hand(slice(0, 3)))
    assert same(found["Treated"], stacked_by_hand(slice(3, 6)))
    assert "set replicates=3" in lab.refusal([*header, *BODY], "4pl-log")
    assert "set replicates=3" in lab.text([*header, *BODY], "linear; y=*")


@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
def test_in_cells(header):
    rows = [*header, *BODY]
    inputs = [[row[1:] for row in rows], [row[:1] for row in rows], [["4pl-log; replicates=3"]]]
    assert [row[0] for row in call_function("SFA_FIT", inputs)[1:3]] == ["Control", "Treated"]
    expected = list(stacked_by_hand(slice(3, 6)).params.values())
    assert call_function("SFA_PARAMS", inputs)[1] == pytest.approx(expected, rel=1e-6)


def test_cells_that_are_really_merged(tmp_path):
    book = openpyxl.Workbook()
    for row in [*HEADERS["merged"], *BODY]:
        book.active.append(row)
    book.active.merge_cells("B1:D1")
    book.active.merge_cells("E1:G1")
    book.save(tmp_path / "merged.xlsx")
    table = read_file(tmp_path / "merged.xlsx", ReadOptions())
    assert prepare_curves("linear", table, "replicates=3").names == ("Control", "Treated")


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (["Cmpd 1"] * 3 + ["Cmpd 2"] * 3, ["Cmpd 1", "Cmpd 2"]),
        (["Std"] * 3 + ["Sample"] * 3, ["Std", "Sample"]),
        (["a", "b", "c", "d", "e", "f"], ["a to c", "d to f"]),
        (["y1", "y2", "y3", "y4", "y5", "y6"], ["y1 to y3", "y4 to y6"]),
        ([f"{g} {n} (%)" for g in ("WT", "KO") for n in "123"], ["WT (%)", "KO (%)"]),
    ],
)
def test_the_curves_names_in_a_file_and_through_pandas(lab, tmp_path, header, names):
    rows = [["dose", *header], *BODY]
    assert list(lab.fit(rows, "linear; replicates=3")["params"]) == names
    frame = pd.read_csv(io.StringIO(write(tmp_path / "frame.csv", rows).read_text("utf-8")))
    assert list(sfa_xl.fit("linear", frame, replicates=3)) == names


def test_x_takes_its_name_from_the_upper_of_two_headers(lab):
    header = [["Dose", *HEADERS["merged"][0][1:]], [None, *["Y1", "Y2", "Y3"] * 2]]
    assert lab.fit([*header, *BODY], "linear; replicates=3")["data"]["predictors"] == {"x": "Dose"}


def test_each_block_may_have_a_copy_of_x(lab):
    rows = [[*row[:4], None, row[0], *row[4:]] for row in [NUMBERED, *BODY]]
    assert list(lab.fit(rows, "linear; replicates=3")["params"]) == ["Control", "Treated"]
    rows[3][5] += 1
    assert "two different columns headed 'dose'" in lab.refusal(rows, "linear; replicates=3")


def test_a_group_may_be_named_once(lab):
    rows = [["Group", "dose", "Y1", "Y2", "Y3"]]
    for name, columns in (("WT", slice(1, 4)), ("KO", slice(4, 7))):
        rows += [[None if at else name, r[0], *r[columns]] for at, r in enumerate(BODY)]
    found = lab.fit(rows, "4pl-log; by=Group; replicates=3")
    assert same(found["params"]["KO"], stacked_by_hand(slice(3, 6)))


@pytest.mark.parametrize(
    ("header", "said"),
    [
        (
            [["dose", "WT 1", "KO 1", "WT 2", "KO 2", "WT 3", "KO 3"]],
            "y=[WT 1], [WT 2], [WT 3], [KO",
        ),
        ([HEADERS["merged"][0], [None, *["Mean", "SD", "N"] * 2]], "means and not replicates"),
        ([[None, *HEADERS["merged"][0][1:]], ["dose", 1, 2, 3, 1, 2, 3]], "set header=2"),
    ],
)
def test_a_layout_that_would_be_misread_is_refused(lab, header, said):
    assert said in lab.refusal([*header, *BODY], "4pl-log; replicates=3")


def test_a_replicate_is_never_taken_for_x(lab):
    rows = [NUMBERED[:4], *([f"{10 ** (r[0] + 9):.3g} nM", *r[1:4]] for r in BODY)]
    assert "write plain numbers there in place of '1 nM'" in lab.refusal(
        rows, "4pl; replicates=all"
    )


def test_a_vehicle_among_log_doses_is_pointed_out(lab):
    rows = [NUMBERED, [0, *BODY[0][1:]], *BODY]
    assert "for a dose of 1" in lab.text(rows, "4pl-log; replicates=3")


def test_one_curve_is_a_plain_fit():
    for count in (3, "all"):
        fit = sfa_xl.fit("4pl-log", LOG_DOSES, Y[:, :3], replicates=count)
        assert isinstance(fit, sfa_xl.Fit)
        assert same(fit.params, stacked_by_hand(slice(0, 3)))
        assert "Pure error" in [row.source for row in fit.anova]


@pytest.mark.parametrize("header", ["numbered", "merged"])
@pytest.mark.parametrize("empty", [2, 3, 6])
def test_an_empty_replicate_shifts_nothing(lab, header, empty):
    body = [[None if at == empty else cell for at, cell in enumerate(row)] for row in BODY]
    found = lab.fit([*HEADERS[header], *body], "4pl-log; replicates=3")["params"]
    for name, columns in (("Control", {0, 1, 2}), ("Treated", {3, 4, 5})):
        assert same(found[name], stacked_by_hand(sorted(columns - {empty - 1})))


def test_a_blank_costs_one_reading_and_a_fault_one_curve(lab):
    body = [list(row) for row in BODY]
    body[2][2], body[4][5] = None, "oops"
    found = lab.fit([NUMBERED, *body], "4pl-log; replicates=3")
    assert found["groups"]["Control"]["statistics"]["rows"] == 29
    assert "There is no reading of 'Control 2' in row 4." in found["data"]["notes"]
    assert "(column 'Treated 2') holds 'oops'" in found["failures"]["Treated"]


def test_a_mean_beside_the_replicates_is_not_one_of_them(lab):
    rows = [[*NUMBERED[:4], "Mean", "SD"], *([*r[:4], np.mean(r[1:4]), 1.5] for r in BODY)]
    assert same(lab.fit(rows, "4pl-log; replicates=all")["params"], stacked_by_hand(slice(0, 3)))


def test_x_need_not_come_first(lab):
    expected = stacked_by_hand(slice(0, 3))
    last = [[*row[1:4], row[0]] for row in [NUMBERED, *BODY]]
    numbered = [["Sample ID", *NUMBERED[:4]], *([100 + n, *r[:4]] for n, r in enumerate(BODY))]
    for rows in (last, numbered):
        assert same(lab.fit(rows, "4pl-log; replicates=all")["params"], expected)
    numbered[0][0] = "Plate"
    said = lab.refusal(numbered, "4pl-log; replicates=all")
    assert "y=[Control 1], [Control 2], [Control 3]" in said


@pytest.mark.parametrize(
    ("count", "said"), [(2, "would mix"), (4, "cannot share out the 6"), (0, "or all")]
)
def test_a_wrong_count_is_refused(lab, count, said):
    assert said in lab.refusal([NUMBERED, *BODY], f"4pl-log; replicates={count}")


def test_every_function_takes_them():
    y, x = Y[:, :3].tolist(), [[each] for each in LOG_DOSES.tolist()]
    long = [[each] for each in Y[:, :3].ravel().tolist()], [row for row in x for _ in range(3)]
    for name, before, between in [
        *((name, [], [[["4pl-log"]]]) for name in ("SFA_PARAMS", "SFA_STATS", "SFA_FUNNEL")),
        ("SFA_BEST20", [], [[["4pl-log"]], None]),
        ("SFA_PREDICT", [[[-7.0]]], [[["4pl-log"]]]),
        ("SFA_INVERSE", [[[50.0]]], [[["4pl-log"]]]),
        ("SFA_COMPARE", [], [[["4pl-log, linear"]]]),
        ("SFA_PERIODS", [], [[[1.0]]]),
    ]:
        wide = call_function(name, [*before, y, x, *between, [["replicates=all"]]])
        assert wide[:3] == call_function(name, [*before, *long, *between])[:3], name
        assert any(isinstance(cell, float) for row in wide for cell in row), name


def test_groups_in_predict_inverse_and_stats():
    inputs = [[NUMBERED[1:], *Y.tolist()], [row[:1] for row in [NUMBERED, *BODY]]]
    inputs.append([["4pl-log; replicates=3"]])
    fits = stacked_by_hand(slice(0, 3)), stacked_by_hand(slice(3, 6))
    predicted = call_function("SFA_PREDICT", [[[-7.0], [None]], *inputs])
    assert predicted == [pytest.approx([fit.predict(-7.0) for fit in fits]), ["", ""]]
    (read,) = call_function("SFA_INVERSE", [[[50.0]], *inputs])
    assert read[::4] == pytest.approx([fit.inverse(50).x for fit in fits])
    statistics = call_function("SFA_STATS", inputs)
    assert [row[1] for row in statistics if row[0] == "curve"] == ["Control", "Treated"]
    assert [row[1] for row in statistics if row[0] == "SSE"] == pytest.approx([f.sse for f in fits])


# A second predictor in the headers

S, LEVELS = np.array([1, 2, 5, 10, 20, 50, 100.0]), np.array([0, 0.5, 15, 50])
RATES = 100 * S[:, None] / (9 * (1 + LEVELS / 7) + S[:, None])
RATES += np.random.default_rng(0).normal(0, 1, RATES.shape)
COMPETITIVE = "v = Vmax*S/(Km*(1+I/Ki)+S)"
LONG = {"S": np.repeat(S, 4), "I": np.tile(LEVELS, len(S)), "v": RATES.ravel()}


def wide(*headers):
    return [["S (uM)", *headers], *np.column_stack([S, RATES]).tolist()]


@pytest.mark.parametrize(
    ("headers", "model"),
    [
        (("0 uM", "0.5 uM", "15 uM", "50 uM"), COMPETITIVE),
        (("Control", "500 nM", "15 µM", "50 µM"), COMPETITIVE),
        (("0.1% DMSO", "GSK126 500 nM", "GSK126 15 uM", "GSK126 50 uM"), COMPETITIVE),
        (("none", "0.5 uM", '"15,000 nM"', "50 uM"), COMPETITIVE),
        (("I=0", "I=0.5", "I=15", "I=50"), "competitive-inhibition"),
        (("0uM", "0.5uM", "15uM", "50uM"), "Vmax*x/(Km*(1+c/Ki)+x); across=c"),
        (("0", "0.5", "15", "50"), f"{COMPETITIVE}; header=1"),
    ],
)
def test_headers_that_are_values_give_one_surface(lab, headers, model):
    assert same(lab.fit(wide(*headers), model)["params"], sfa_xl.fit(COMPETITIVE, LONG))


def test_a_surface_with_replicates_and_in_cells(lab):
    headers = [f"{level:g} uM" for level in LEVELS for _ in range(2)]
    rows = [["S", *headers], *np.column_stack([S, np.repeat(RATES, 2, axis=1)]).tolist()]
    expected = sfa_xl.fit(COMPETITIVE, LONG)
    for model in (COMPETITIVE, f"{COMPETITIVE}; replicates=2"):
        assert same(lab.fit(rows, model)["params"], expected)
    inputs = [[r[1:] for r in rows], [r[:1] for r in rows], [[f"{COMPETITIVE}; across=I"]]]
    assert call_function("SFA_PREDICT", [[[10.0, 5.0]], *inputs]) == [
        [pytest.approx(expected.predict({"S": 10, "I": 5}))]
    ]


def test_a_surface_that_cannot_be_read_is_refused(lab):
    rows = wide("0 uM", "1 uM", "2 uM", "3 uM")
    assert "across=name" in lab.refusal(rows, "v = Vmax*S/(Km*(1+c/Ki)+S)")
    assert "has to be in the model" in lab.refusal(rows, f"{COMPETITIVE}; across=J")
    mixed = wide("0 uM", "1 uM", "2 mg", "3 uM")
    assert "in one unit" in lab.refusal(mixed, f"{COMPETITIVE}; across=I")


@pytest.mark.parametrize("header", [("S", "I", "v"), ("Inhibitor (nM)", "substrate", "rate")])
def test_a_named_model_finds_the_inhibitors_column(lab, header):
    order = ("S", "I", "v") if header[0] == "S" else ("I", "S", "v")
    rows = [header, *np.transpose([LONG[name] for name in order]).tolist()]
    assert same(lab.fit(rows, "competitive-inhibition")["params"], sfa_xl.fit(COMPETITIVE, LONG))
    assert "Head its column I" in lab.refusal(
        [("p", "q", "r"), *rows[1:]], "competitive-inhibition"
    )


@pytest.mark.parametrize("answer", ["4pl log; replicates=3", "replicates=3"])
def test_from_the_models_menu_even_if_typing_replaced_the_name(answer):
    host = MemoryHost([NUMBERED, *BODY], [answer])
    run_command("model:4pl-log", host)
    assert host.told == []
    assert {"Control", "Treated"} <= set(host.sheets["Groups"].values())
