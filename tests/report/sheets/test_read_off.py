"""predict= and inverse=, from the command line to the report and back."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
import reports
from scipy import stats

import sfa_xl
from sfa_xl.cli import main
from sfa_xl.options._points import points_option

X, Y = [1, 2, 3, 4, 5, 6], [2.1, 3.9, 6.2, 7.8, 10.1, 12.0]
LINE = stats.linregress(X, Y)
STANDARDS = "sample,x,y\n" + "".join(f"Std,{x},{y}\n" for x, y in zip(X, Y, strict=True))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("line.csv").write_text(STANDARDS + "=A;1,,5\nB: 2,,30\nC,2.5,\n")


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    return run


def half_width(x, own_scatter):
    """The textbook limits of a straight line."""
    variance = np.sum((Y - LINE.intercept - LINE.slope * np.array(X)) ** 2) / 4
    leverage = 1 / 6 + (x - 3.5) ** 2 / 17.5
    return stats.t.ppf(0.975, 4) * np.sqrt(variance * (own_scatter + leverage))


def test_json_agrees_with_the_textbook(run):
    options = "predict=2.5, far: 9; inverse=5"
    found = json.loads(run("fit", "line.csv", "a+b*x", "--json", "--set", options))
    near, far = found["predictions"]
    y = LINE.intercept + LINE.slope * 2.5
    assert (near["x"], near["predicted"], near["note"]) == ({"x": 2.5}, pytest.approx(y), "")
    for kind, own_scatter in (("confidence", 0), ("prediction", 1)):
        assert near[kind] == pytest.approx(y + np.array([-1, 1]) * half_width(2.5, own_scatter))
    assert (far["label"], far["note"]) == ("far", "Outside the range of the data in x.")
    (unknown,) = found["inverse"]
    assert unknown["x"] == pytest.approx((5 - LINE.intercept) / LINE.slope)
    for end in (unknown["lower"], unknown["upper"]):
        assert abs(LINE.intercept + LINE.slope * end - 5) == pytest.approx(half_width(end, 1))


def test_incomplete_rows_are_answered_by_name_and_survive_a_rebuild(run):
    options = "inverse=missing; predict=missing"
    printed = run("fit", "line.csv", "a+b*x", "--set", options, "-o", "fit.xlsx")
    x = (5 - LINE.intercept) / LINE.slope
    assert f"{x:.6g}" in next(line for line in printed.splitlines() if line.startswith("=A;1"))
    sheet = reports.rows("fit.xlsx", "Fit")
    assert reports.beside(sheet, "=A;1")[:2] == pytest.approx([5, x])
    assert "Outside the range of the data in x." in reports.beside(sheet, "B: 2")
    assert reports.beside(sheet, "C")[:2] == pytest.approx([2.5, LINE.intercept + LINE.slope * 2.5])
    assert reports.beside(sheet[::-1], "Read off the curve")[:2] == pytest.approx([x, 5])
    run("rebuild", "fit.xlsx", "-o", "again.xlsx")
    assert Path("again.xlsx").read_bytes() == Path("fit.xlsx").read_bytes()


def test_several_predictors_are_given_by_name(run):
    Path("plane.csv").write_text("u,v,z\n1,0,2\n0,1,3\n1,1,5\n2,1,7\n1,3,11\n4,4,\n")
    for points, label in (("(v=4, u=4), (v=1, u=2)", "1"), ("missing", "Row 7")):
        run("fit", "plane.csv", "z=a*u+b*v", "--set", f"predict={points}", "-o", "fit.xlsx")
        sheet = reports.rows("fit.xlsx", "Fit")
        assert reports.beside(sheet, label)[:2] == ["u=4, v=4", pytest.approx(20)]
    assert "2" not in reports.below(sheet, "Point")


def test_every_group_and_every_model_is_read(run):
    rows = "".join(f"{x},{y},{2 * y}\n" for x, y in zip(X, Y, strict=True))
    Path("two.csv").write_text("x,A,B\n" + rows)
    y = LINE.intercept + LINE.slope * 3
    printed = run("fit", "two.csv", "linear", "--set", "y=*; predict=p: 3", "-o", "groups.xlsx")
    assert f"{2 * y:.6g}" in printed
    assert reports.beside(reports.rows("groups.xlsx", "Estimates"), "B: p")[1] == pytest.approx(
        2 * y
    )
    run("compare", "line.csv", "linear", "cubic", "--set", "predict=missing", "-o", "models.xlsx")
    sheet = reports.rows("models.xlsx", "Estimates")
    assert reports.beside(sheet, "linear: C")[0] == 2.5
    for book in ("groups.xlsx", "models.xlsx"):
        run("rebuild", book, "-o", "again.xlsx")
        assert Path("again.xlsx").read_bytes() == Path(book).read_bytes()


def test_python_keywords_take_arrays_and_labels():
    printed = str(sfa_xl.fit("a+b*x", X, Y, predict=np.array([1.5, 2]), inverse={"S 1": 5}))
    assert f"{LINE.intercept + LINE.slope * 1.5:.6g}" in printed
    assert "\nS 1 " in printed


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("1,2,3", "1, 2, 3"),
        ("0.5,2.5", "0.5, 2.5"),
        ("1,0.5", "1, 0.5"),
        ("−1e-3, +2", "-0.001, 2"),
        ("2025-01-01", "45658"),
        ("Sample 1: 3, [1,2]:4, 7: 5", "[Sample 1]: 3, [1,2]: 4, [7]: 5"),
        ("([Time (s)]=1, k=2)", "([Time (s)]=1, k=2)"),
    ],
)
def test_values_are_read_as_meant(typed, meant):
    assert points_option("predict", typed) == meant == points_option("predict", meant)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("predict=0,5", "could be one number or several"),
        ("predict=0,5, 1,5", "could be one number or several"),
        ("predict=1,000,000", "could be one number or several"),
        ("predict=12:30", "not a number"),
        ("predict=1/2/2025", "not a number"),
        ("predict=2025-02-30", "not a number"),
        ("predict=1 2", "not a number"),
        ("predict=:", "not a number"),
        ("predict=,", "has no values"),
        ("predict=(t=1)", "needs a value for x"),
        ("inverse=(x=1)", "response alone"),
        ("inverse=missing", "found no row"),
        ("inverse=" + "1, " * 1001, "at most 1,000"),
    ],
    ids=lambda text: text[:24],
)
def test_what_could_be_misread_is_refused_before_the_search(options, message):
    with pytest.raises(sfa_xl.SfaError, match=message):
        reports.job(options=options)


def test_the_report_has_the_covariance(run):
    run("fit", "line.csv", "a+b*x", "-o", "fit.xlsx")
    sheet = reports.rows("fit.xlsx", "Fit")
    top = [row[0] for row in sheet].index("Covariance of the estimates")
    assert sheet[top + 3][1:3] == pytest.approx([-3.5 * LINE.stderr**2, LINE.stderr**2])


def test_a_date_axis_does_not_depend_on_the_wording_of_a_note(run):
    days = "".join(f"2025-01-0{x},{y}\n" for x, y in zip(X, Y, strict=True))
    Path("days.csv").write_text("day,y\n" + days)
    run("fit", "days.csv", "a+b*x", "-o", "fit.xlsx")
    reports.edit("fit.xlsx", settings={"Reading note": "Reworded."})
    run("rebuild", "fit.xlsx", "-o", "again.xlsx")
    assert "day as a date" in reports.rows("again.xlsx", "Data")[0]


def test_dates_are_answered_as_dates(run):
    Path("days.csv").write_text("day,y\n2025-01-01,1\n2025-01-02,3\n2025-01-04,7\n")
    options = "predict=due: 2025-01-03; inverse=half: 4"
    printed = run("fit", "days.csv", "a+b*(x-45658)", "--set", options, "-o", "fit.xlsx")
    assert "2025-01-02 12:00" in printed
    sheet = reports.rows("fit.xlsx", "Fit")
    assert reports.beside(sheet, "due")[:2] == [date(2025, 1, 3), pytest.approx(5)]
    assert abs(reports.beside(sheet, "half")[1] - datetime(2025, 1, 2, 12)).total_seconds() < 1


def test_a_label_cannot_become_an_option():
    options = reports.job(inverse={"]`”; seed=3; [": 150}).options
    assert reports.job(options=options.text()).options == options
