"""The options grammar: as text, as cells and as keywords."""

import datetime as dt
import math
import re
from dataclasses import fields

import needs
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reading import refusal

import sfa_xl
from sfa_xl.data import CellError, table_from_python
from sfa_xl.fitting import prepare
from sfa_xl.formula import FUNCTIONS
from sfa_xl.options import READERS, Options, options_text, resolve, statements_in
from sfa_xl.search import LOCAL_METHODS, METHODS, SAMPLERS

X, Y = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
PARAMETERS = ("a", "b", "c", "sigma", "Inf", "μ")
INF = math.inf


def read(text):
    return resolve(statements_in(text), PARAMETERS)


def keywords(options="", model="a*x^b+c", **given):
    return prepare(model, table_from_python(X, Y), options, **given)


def test_the_example_in_the_manual():
    options = read("seed=3; a>0; 0<b<1; c=0; weights=1/y^2; method=paper")
    assert (options.seed, options.method, options.weights) == (3, "paper", "1/y^2")
    assert options.bounds == {"a": (0, INF), "b": (0, 1)}
    assert options.fixed == {"c": 0}


@pytest.mark.parametrize(
    ("typed", "standard"),
    [
        ("", ""),
        (" ;; seed=0; method=auto;", ""),
        ("SEED = 3\r\nMethod = Paper", "method=paper; seed=3"),
        ("“seed=3; a>0”", "seed=3; a>0"),
        ("seed=1; seed=2", "seed=2"),
        ("seed=18446744073709551615", "seed=18446744073709551615"),
        ("budget=1e5; level=90%; rd=0,25", "level=0.9; budget=100000; rd=0.25"),
        ("a>=0; b≤1; −1<c", "a>0; b<1; c>-1"),
        ("1>=a>0", "0<a<1"),
        ("a>0; a<5; a>1", "1<a<5"),
        ("-inf<a<2*pi", "a<6.283185307179586"),
        ("Inf>0", "Inf>0"),
        ("0<Inf<inf; Inf<5", "0<Inf<5"),
        ("\u00b5>0; start.\u00b5=2", "μ>0; start.μ=2"),
        ("c=−1,5; start.a=10²", "c=-1.5; start.a=100"),
        ("weights=IF(x>0,5; 1; 2); seed=1", "seed=1; weights=IF(x>0.5,1,2)"),
        ("half=ln(2)/b", "half=LN(2)/b"),
        ("x=Time (s), [a; b]; y='r'", "x=[Time (s)],[a; b]; y=r"),
        ("y=[S] [mM]", "y=[[S] [mM]]"),
        ("delimiter=;; sheet=Run 2", "sheet=[Run 2]; delimiter=semicolon"),
    ],
)
def test_spellings(typed, standard):
    assert read(typed).text() == standard


def test_a_parameter_wins_its_name_from_an_option():
    assert (read("sigma=2").fixed, read("sigma=2").sigma) == ({"sigma": 2}, None)
    assert (read("option.sigma=2").fixed, read("option.sigma=2").sigma) == ({}, "2")
    assert read("sigma=error").sigma == "error"
    assert keywords("Y=0.5", "Y*x+b").options.fixed == {"Y": 0.5}
    assert keywords(model="sigma*x", sigma=2).options.fixed == {}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sed=3", "Did you mean seed?"),
        ("weight=1/y", "Did you mean weights?"),
        ("option.leve=0.9", "Did you mean level?"),
        ("share=a", "Did you mean shared?"),
        ("A=1", "Did you mean a?"),
        ("zzz=1", "The parameters are a, b, c"),
        ("method=papr", "Did you mean paper?"),
        ("fixed=c", "as in c=0"),
        ("bounds=a>0", "each bound by itself"),
        ("start=a", "start.a=200"),
        ("start.k=1", "not a parameter"),
        ("k>0", "not a parameter"),
        ("t#=LN(2)/b", "letters, digits and _"),
        ("twice=2a", "write 2*a"),
        ("twice=a*k", "'k', which is not a parameter"),
        ("a=high", "must be a number"),
        ("a=inf", "must be a number"),
        ("0<a>1", "a parameter with numbers"),
        ("a>0, b>0", "; between bounds"),
        ("seed=3, a>0", "Put ; between options"),
        ("seed=-1", "whole number"),
        ("seed=1.5", "whole number"),
        ("seed=", "no value"),
        ("paper", "name=value"),
        ("level=95", "0.95 or 95%"),
        ("rd=20", "0.2 or 20%"),
        ("a<1,000", "1000 or 1.000"),
        ("weights=1/(y", "lacks a )"),
        ("a>1; a<0", "contradict"),
        ("1<a<1", "fix it with a=value"),
        ("a>0; a=-1", "fixed at -1"),
        ("0<a<1; start.a=2", "started at 2"),
        ("weights=1; option.sigma=1", "not both"),
        ("survivors=200", "cannot exceed population"),
        pytest.param("seed=1;" * 10_000, "longer than", id="long"),
        (None, "must be text"),
    ],
)
def test_refusals_name_the_remedy(text, said):
    assert said in refusal(read, text)


@pytest.mark.parametrize(
    "grid",
    [
        [["seed=3; 0<a<1; c=0.5"]],
        [["seed=3"], [None], ["0<a<1"], ["c=0.5"]],
        [["seed=3", "0<a<1"], ["c=0.5", None]],
        [["seed", 3.0], ["a", "0<a<1"], ["c", 0.5], ["method", None], [None, None]],
        [["Option", "Value"], ["seed =", 3], ["a", ">0"], ["a <", 1.0], [" c ", "0,5"]],
    ],
)
def test_cells_mean_the_same_as_text(grid):
    assert read(options_text(grid)) == read("seed=3; 0<a<1; c=0.5")


def test_an_error_cell_among_the_options():
    assert "#REF!" in refusal(options_text, [["seed", CellError("#REF!")]])


def test_keywords_mean_the_same_as_text_and_win():
    given = keywords(
        "seed=1; a<9",
        seed=np.int64(3),
        loss=None,
        bounds={"a": (0, None), "b": [np.float32(0), 1]},
        fixed={"c": 0},
        start=np.array([1, 0.5, 0]),
        derived={"twice": "2*a"},
    )
    text = "seed=3; 0<a<9; 0<b<1; c=0; start.a=1; start.b=0.5; start.c=0; twice=2*a"
    assert given.options == keywords(text).options


def test_weights_and_names_may_be_arrays():
    assert keywords(weights=np.array(X)).weights.tolist() == X
    fits = sfa_xl.fit("a*x+b", X, Y, by=list("ppqqpq"), shared=np.array(["a", "b"]))
    assert fits["p"].params == fits["q"].params


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"bound": {}}, "Did you mean bounds?"),
        ({"p0": [1, 1, 1]}, "Did you mean start?"),
        ({"bounds": ([0, 0], [1, 1])}, "map names to values"),
        ({"bounds": {"a": 0}}, "must be a pair"),
        ({"bounds": {"a": (1, 0)}}, "contradict"),
        ({"bounds": {"a": (math.nan, 1)}}, "must be a number"),
        ({"fixed": {"seed": 1}}, "not a parameter"),
        ({"start": [1, 2]}, "each of a, b and c, not 2"),
        ({"start": np.array(1.0)}, "map names to values"),
        ({"start": "123"}, "map names to values"),
        ({"derived": {"a": "2*b"}}, "another name"),
        ({"weights": [1, 2]}, "2 values"),
        ({"weights": "y-149"}, "in row 1"),
        ({"sigma": 0}, "above 0"),
        ({"seed": "1; method=paper"}, "whole number"),
    ],
)
def test_bad_keywords(given, said):
    assert said in refusal(sfa_xl.fit, "a*x^b+c", X, Y, **given)


NAMES = st.sampled_from([*READERS, *PARAMETERS, "option.sigma", "start.a", "half"])
VALUES = st.sampled_from(
    [
        *("0", "0.5", "30", "1e-300", "-inf", "20%", "0,5", "paper", "signed", "all", "comma"),
        *("huber", "1/y²", "LN(2)/b", "(a=b)", "[a;b]", "`q]`", "(`q]`)", "p, q", ";", "*", "pi"),
    ]
)
STATEMENTS = st.tuples(NAMES, st.sampled_from("===<>"), VALUES).map("".join)
NOISE = st.lists(st.sampled_from([*"=<>≤;\n()[]`\"“”',.-a1\0 ", "seed", "x="])).map("".join)


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(st.lists(STATEMENTS | NOISE, min_size=1, max_size=2).map(";".join))
@example("weights=(`q]`)")
@example("option.sigma=2; sigma=3; -inf<a<inf")
def test_any_text_is_refused_or_is_written_back_as_text_that_means_the_same(text):
    try:
        options = read(text)
    except sfa_xl.SfaError as error:
        assert str(error).isprintable()
    else:
        assert read(options.text()) == options


def manual(page):
    return (needs.ROOT / "docs" / page).read_text(encoding="utf-8")


def test_the_manual_lists_every_option_with_its_default():
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \| (.*?) ?\|", manual("options.md")))
    assert set(rows) == set(READERS)
    defaults = Options()
    for group in (defaults, defaults.controls, defaults.reading):
        for option in fields(group):
            if option.name in READERS and option.default not in (None, ()):
                assert rows[option.name] == f"`{option.default}`"
    assert {*METHODS, *LOCAL_METHODS, *SAMPLERS} <= set(
        re.findall(r"`(.+?)`", manual("options.md"))
    )


def test_the_manual_lists_every_function():
    assert set(FUNCTIONS) <= set(re.findall(r"`([A-Z.0-9]+)[(`]", manual("formulas.md")))


def test_a_date_is_its_serial_day_and_never_a_subtraction():
    options = read("2025-01-01<a<2025-11-15; b=2025-01-01 12:00; start.c=2025-01-02")
    assert options.bounds == {"a": (45658, 45976)}
    assert (options.fixed, options.start) == ({"b": 45658.5}, {"c": 45659})
    assert read(options_text([["a", dt.datetime(2025, 1, 1)]])).fixed == {"a": 45658}
    given = keywords(fixed={"c": dt.date(2025, 1, 1)}, bounds={"a": ("2025-01-02", None)}).options
    assert (given.fixed, given.bounds) == ({"c": 45658}, {"a": (45659, INF)})
    assert read("a=1/60/2000").fixed == {"a": 1 / 60 / 2000}
    for date in ("15/03/2025", "3/15/2025", "2025/03/15", "2025-3-5", "15-03-2025"):
        assert "Write a date as 2025-01-31" in refusal(read, f"a>{date}")
    assert "serial day" in refusal(keywords, model="a*EXP(b*(x-2025-03-01))")


def test_a_star_shares_every_free_parameter():
    assert resolve(statements_in("shared=*; b=1"), ("a", "b", "c")).shared == ("a", "c")


def test_a_parameter_given_as_a_keyword_is_pointed_to_fixed():
    assert 'fixed={"b": 1}' in refusal(keywords, b=1)
