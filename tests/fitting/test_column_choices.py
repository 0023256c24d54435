"""Columns by letter or place, suggestions that work, and x and y the wrong way round."""

import json
import re

import needs
import numpy as np
import pandas as pd
import problems
import pytest
import reports
from memory_host import MemoryHost
from reading import job_from_file, notes, refusal, xy

import sfa_xl
from sfa_xl.addin import _funnel as funnel
from sfa_xl.cli import main
from sfa_xl.data import Area, ReadOptions, table_from_ranges, table_from_selection
from sfa_xl.fitting import prepare

X, Y = [1, 2, 3, 5, 7, 10], [109, 149, 152, 191, 213, 224]
SD, EVEN = [4, 1, 8, 2, 6, 3], [0, 5, 10, 15, 20, 25]
SCOPE = (None, ["Gain", "Unit", "", "", "", ""], [5, "V", "", "", "", ""], [""] * 6, X, Y, SD)


@pytest.fixture
def saved(tmp_path):
    def save(header, *columns):
        lines = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        path = tmp_path / "data.csv"
        path.write_text("\n".join(filter(None, [header, *lines])), encoding="utf-8")
        return str(path)

    return save


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


# Letters and places


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("a*x", "x=D; y=E"),
        ("a*x", "x=d; y=e"),
        ("a*x", "x=4; y=5"),
        ("a*x", "x=column3; y=column4"),
        ("D*x+E", "x=D; y=E"),
        ("[E] = a*[D]+D", ""),
        ("[E] = linear", "x=4"),
        ("Y*x+b", "x=D; y=E; Y=2"),
    ],
)
def test_letters_and_places_count_empty_columns(saved, model, options):
    job = job_from_file(saved(*SCOPE), options, model)
    assert xy(job) == (X, Y)
    assert "column3 (D)" in notes(job)


def test_a_fixed_sigma_stays_a_parameter_beside_letters(saved):
    options = job_from_file(saved(*SCOPE), "x=D; y=E; sigma=2", "a*x+sigma").options
    assert (options.fixed, options.sigma) == ({"sigma": 2}, None)


def test_a_header_wins_over_a_letter_or_a_place(saved):
    path = saved("B,A,rate,T (K)", X, Y, SD, EVEN)
    assert xy(job_from_file(path, "x=B; y=A", "k*x")) == (X, Y)
    assert xy(job_from_file(path, "x=1; y=C", "k*x")) == (X, SD)
    assert xy(job_from_file(saved("t,3,1", X, Y, SD), "header=1; x=t; y=3")) == (X, Y)
    assert "Did you mean [A (mM)]?" in refusal(job_from_file, saved("t,A (mM)", X, Y), "y=A")
    assert "not a column" in refusal(job_from_file, saved("t,v", X, Y), "", "A = k*x")
    assert "not a column" in refusal(job_from_file, saved("t,v", X, Y), "y=b")


def test_letters_in_a_selection_are_the_sheets():
    areas = [Area([[x] for x in X], 3, 4), Area([[y] for y in Y], 3, 28)]
    table = table_from_selection(areas, ReadOptions())
    assert xy(prepare("a*x", table, "x=AB; y=4")) == (Y, X)
    assert "column2 (AB)" in refusal(prepare, "a*x", table, "x=D; y=B")


def test_a_range_has_no_letters():
    table = table_from_ranges([[y] for y in Y], list(zip(X, SD, strict=True)), ReadOptions())
    assert "not a column" in refusal(prepare, "a*x", table, "x=A")


def test_places_in_python():
    frame = pd.DataFrame({"lot": list("pppqqq"), "t": X, "v": Y})
    assert list(sfa_xl.fit("a*x", frame, options="x=2; y=C", by=1)) == ["p", "q"]


def test_errors_show_the_letter(saved):
    path = saved(None, X, [""] * 6, [1, 2, "oops", 4, 5, 6])
    assert "Row 3, in column2 (C), holds 'oops'" in refusal(job_from_file, path)


@pytest.mark.parametrize(
    "words",
    [
        ["fit", "a*x+b", "--x", "4", "--y", "E", "--set", "sigma=F"],
        ["fit", "[E] = a*[D]+D; weights=1/[F]^2"],
        ["fit", "a*x; x=D; y=E; by=G"],
        ["compare", "linear", "a*[D]^b", "--x", "D", "--y", "5"],
    ],
)
def test_letters_survive_a_rebuild(saved, capsys, tmp_path, words):
    first, again = tmp_path / "first.xlsx", tmp_path / "again.xlsx"
    printed(capsys, words[0], saved(*SCOPE, "pqpqpq"), *words[1:], "-o", first)
    printed(capsys, "rebuild", first, "-o", again)
    assert first.read_bytes() == again.read_bytes()


def test_letters_survive_in_a_funnel_sheet():
    host = MemoryHost(list(zip(SD, X, Y, strict=True)), ["a*x+b; x=B; y=C; weights=A"])
    funnel.new_funnel(host)
    funnel.step(host)
    problem = funnel._task_in(host, funnel.FunnelSheet(host, host.active_sheet())).problem
    assert (problem.columns["x"].tolist(), problem.y.tolist()) == (list(X), list(Y))


# Suggestions


@pytest.mark.parametrize("header", ["conc,rate,sd", "conc,sd,rate"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("a*x+b", ""),
        ("linear", "y=rate"),
        ("V*conc/(K+conc)", ""),
        ("dS/dt = -k*S; S(0) = a", ""),
    ],
)
def test_the_example_in_an_error_works(saved, header, model, options):
    path = saved(header, *({"conc": X, "rate": Y, "sd": SD}[name] for name in header.split(",")))
    example = re.search(r"as in (.*?)\.(?: |$)", refusal(job_from_file, path, options, model))[1]
    assert xy(job_from_file(path, f"{options}; {example}", model)) == (X, Y)


def test_errors_are_not_taken_for_y(saved):
    assert "as in y=rate" in refusal(job_from_file, saved("conc,rate,sd", X, Y, SD), "x=conc")


@pytest.mark.parametrize(
    ("model", "options", "used"),
    [
        ("a*x", "x=conc; y=con", "conc"),
        ("a*conc", "y=con", "conc"),
        ("con = a*conc", "", "conc"),
        ("rate = a*x", "x=rat", "rate"),
        ("rate = a*conc", "by=rat", "rate"),
        ("a*x", "sigma=sd; y=s", "sd"),
        ("rate = a*conc+[conk]", "", "conc"),
    ],
)
def test_a_column_in_use_is_not_suggested(saved, model, options, used):
    said = refusal(job_from_file, saved("conc,rate,sd", X, Y, SD), options, model)
    assert not re.search(rf"\b{used}\b", said)


def test_no_message_about_data_names_a_flag():
    for folder in ("data", "fitting"):
        for path in (needs.ROOT / "sfa_xl" / folder).glob("*.py"):
            assert not re.search(r"--[a-z]", path.read_text("utf-8")), path.name


# x and y the wrong way round


@pytest.mark.parametrize(
    ("header", "first", "second", "warned"),
    [
        ("signal,Time (s)", Y, X, True),
        ("conc,time_min", Y, X, True),
        ("response,log dose", Y, X, True),
        ("rate,conc", Y, X, True),
        (None, Y, EVEN, True),
        ("p,q", Y, [0, 1.23, 3.7, 11.1, 33.3, 100], True),
        ("p,q", [*Y, *SD], EVEN * 2, True),
        ("p,q", EVEN, Y, False),
        ("p,q", EVEN, EVEN[::-1], False),
        ("time,volume", X, EVEN, False),
        ("dose,time", X, Y, False),
        ("depth,conc", X, Y, False),
        ("carbons,Retention time", X, Y, False),
        ("temperature,time", EVEN, Y, False),
        ("p,count", [*X, *Y], [0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 5], False),
        ("x,time", Y, X, False),
        ("p,y", Y, EVEN, False),
    ],
)
def test_what_looks_swapped(saved, header, first, second, warned):
    assert bool(job_from_file(saved(header, first, second)).warnings) == warned


@pytest.mark.parametrize(
    ("model", "options"),
    [("time = a*x", ""), ("a*signal", ""), ("a*x", "y=B"), ("a*x", "x=signal")],
)
def test_named_columns_are_never_doubted(saved, model, options):
    assert not job_from_file(saved("signal,time", Y, EVEN), options, model).warnings


def remedies(message):
    return re.search(r"To swap them, set (.*)\. If they are right, set (.*)\.$", message).groups()


@pytest.mark.parametrize("source", ["file", "bare file", "ranges"])
@pytest.mark.parametrize("model", ["a*x+b", "linear", "dS/du = -k*S; S(0) = a"])
def test_both_remedies_work(saved, source, model):
    def job(options):
        if source != "ranges":
            header = "signal,Time (s)" if source == "file" else None
            return job_from_file(saved(header, Y, EVEN), options, model)
        y, x = ([[cell] for cell in each] for each in (["time", *EVEN], ["signal", *Y]))
        return prepare(model, table_from_ranges(y, x, ReadOptions()), options)

    (warning,) = job("").warnings
    swapped, kept = map(job, remedies(warning.message))
    assert (xy(swapped), xy(kept)) == ((EVEN, Y), (Y, EVEN))
    assert swapped.warnings == kept.warnings == ()


def test_x_and_y_passed_apart_are_doubted_only_for_their_headers():
    assert not reports.job("a*x", {"p": Y}, {"q": EVEN}).warnings
    assert reports.job("a*x", {"signal": Y}, {"time": EVEN}).warnings


@pytest.mark.parametrize(
    "words", [["fit", "linear"], ["compare", "linear", "a*x^b"], ["periods"], ["fit", "a*x; by=C"]]
)
def test_a_rebuilt_report_keeps_the_warning(saved, capsys, tmp_path, words):
    first, again = tmp_path / "first.xlsx", tmp_path / "again.xlsx"
    path = saved(None, [*Y, *SD], EVEN * 2, "p" * 6 + "q" * 6)
    assert "maybe_swapped" in str(printed(capsys, words[0], path, *words[1:], "-o", first))
    assert "maybe_swapped" in str(printed(capsys, "rebuild", first, "-o", again))
    assert first.read_bytes() == again.read_bytes()


def test_the_remedies_work_on_the_settings_sheet(saved, capsys, tmp_path):
    book = tmp_path / "fit.xlsx"
    first = printed(capsys, "fit", saved("signal,time", Y, EVEN), "a*x+b", "-o", book)
    (message,) = (each["message"] for each in first["warnings"] if each["code"] == "maybe_swapped")
    for options, response in zip(remedies(message), ["signal", "time"], strict=True):
        reports.edit(book, {"Options": options})
        again = printed(capsys, "rebuild", book, "-o", tmp_path / "again.xlsx")
        assert again["data"]["response"] == response
        assert "wrong way" not in str(again)


@pytest.mark.parametrize("name", problems.names())
def test_no_reference_problem_looks_swapped(saved, name):
    predictors, y = problems.columns(problems.load(name))
    for x in predictors.values() if len(predictors) == 1 else ():
        assert not job_from_file(saved(None, np.ravel(x).tolist(), y.tolist())).warnings
