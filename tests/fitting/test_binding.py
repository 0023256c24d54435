"""Which names are data, which column is y, and what is refused rather than guessed."""

import builtins
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import job_from_file, refusal

import sfa_xl
from sfa_xl.cli import main
from sfa_xl.data import ReadOptions, table_from_python, table_from_ranges
from sfa_xl.fitting import prepare
from sfa_xl.formula import name_text
from sfa_xl.groups import prepare_curves

X, Y = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
OTHER, LABELS = [4, 1, 8, 2, 6, 3], list("pqpqpq")


@pytest.fixture
def bound(tmp_path):
    """A job from a file with these headers."""

    def read(header, model, options=""):
        count = header.count(",") + 1
        rows = [",".join(map(str, row[:count])) for row in zip(X, Y, OTHER, X[::-1], strict=True)]
        path = tmp_path / "data.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return job_from_file(path, options, model)

    return read


@pytest.mark.parametrize(
    ("header", "model", "options", "response", "inputs"),
    [
        ("t,v", "a*x+b", "", "v", {"x": "t"}),
        ("y,x", "a*x+b", "", "y", {"x": "x"}),
        ("Y,X,z", "a*x+b", "", "Y", {"x": "X"}),
        ("rate,conc", "V*conc/(K+conc)", "", "rate", {"conc": "conc"}),
        ("Conc,Rate,T", "rate = V*conc/(K+conc)", "", "Rate", {"conc": "Conc"}),
        ("t,y", "a*EXP(-t/T)", "", "y", {"t": "t"}),
        ("K,y,k", "a*K+b*k", "", "y", {"K": "K", "k": "k"}),
        ("Time (s),v", "a*[time  (s)]", "", "v", {"time (s)": "Time (s)"}),
        ("[S],v", "V*[S]/(K+[S])", "", "v", {"S": "[S]"}),
        ("\u00b5,v", "a*\u03bc", "", "v", {"\u03bc": "\u00b5"}),
        ("p,q,r", "a*x+b", "x=r; y=p", "p", {"x": "r"}),
        ("p,q,r", "a*x1+b*x2", "x=r,p", "q", {"x1": "r", "x2": "p"}),
        ("t,y,[S] (mM)", "V*S/(K+S)+c*t", "", "y", {"S": "[S] (mM)", "t": "t"}),
        ("t (s),v (m/s),T (K)", "v = a*x*EXP(-E/T)", "", "v (m/s)", {"x": "t (s)", "T": "T (K)"}),
        ("t,A (mM),z", "A*t+b*z", "", "A (mM)", {"t": "t", "z": "z"}),
        ("A (s),y,B (s)", "A*x1+B*x2", "x=A (s),B (s)", "y", {"x1": "A (s)", "x2": "B (s)"}),
        ("K (mM),y", "V*x/(K+x)", "", "y", {"x": "K (mM)"}),
        ("t,v,sd", "a*x+b", "sigma=sd", "v", {"x": "t"}),
        ("t,v", "a*(x-x1)*(x-x2)", "", "v", {"x": "t"}),
        ("x1,y,x2", "x0+a*x1+b*x2", "", "y", {"x1": "x1", "x2": "x2"}),
        ("dose,v", "a*dose/(dose50+dose)+Dose", "", "v", {"dose": "dose"}),
    ],
)
def test_columns_are_found(bound, header, model, options, response, inputs):
    job = bound(header, model, options)
    assert (job.response, job.inputs) == (response, inputs)
    assert set(job.model.parameters).isdisjoint(inputs)


@pytest.mark.parametrize(
    ("header", "model", "options", "said"),
    [
        ("p,q,r", "a*x+b", "", "nothing says which is y"),
        ("p,q,r", "a*x+b", "", "set y=*"),
        ("Zeit (s),y,r", "a*x+b", "x=zeit", "Did you mean [Zeit (s)]?"),
        ("p,y,r", "a*t+b", "", "or its name: p or r"),
        ("t,Abs 340", "Abs 340 = a*t", "", "in square brackets"),
        ("p,y,r", "a*x+b", "", "x could be any of the columns p and r"),
        ("t,rate", "rte = a*t", "", "Did you mean rate?"),
        ("t,v", "a*x", "x=t; y=t", "both x and y"),
        ("t,v", "a*x", "x=t,v", "leave none of t and v to be y"),
        ("t,y", "a*t+y", "", "y is the response"),
        ("t,y", "2*t", "", "nothing to fit"),
        ("t,y", "a*x+b*t", "", "both x and t"),
        ("x,y", "a*exp(-bx)", "", "write b*x"),
        ("conc,y", "V*concn/(K+concn)", "", "nearly the name of the column 'conc'"),
        ("conc,y", "V*conc/(K+cocn)", "", "nearly the name of the column 'conc'"),
        ("pressure,y", "a*pressure/(1+b*presure)", "", "nearly the name of the column 'pressure'"),
        ("p,y,q", "a*x1+b*x2", "", "x=name, name"),
        ("Time (s),y", "a*time", "", "Write [Time (s)]"),
        ("x,y,temperature", "a*x+b*temperture", "", "nearly the name"),
        ("Time (s),y", "a*[Time (h)]", "", "Did you mean [Time (s)]?"),
        ("x,y", "a*x+b*[dose]", "", "no column 'dose'"),
        ("x,y", "a*[1-exp(-b*x)]", "", "group with round ones"),
        ("x1,y,x2", "a*x1+b*x2+c*x3", "", "no column for x3"),
        ("x,y", "a*x", "weights=w", "'w', which is not a column"),
        ("date", "a*x+b", "", "the only column is 'date'. Add the other"),
    ],
)
def test_a_doubtful_binding_is_refused(bound, header, model, options, said):
    assert said in refusal(bound, header, model, options)


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
def test_a_text_column_is_no_predictor_and_a_surplus_placeholder_no_parameter(form):
    table = table_from_python(form({"label": LABELS, "u": X, "v": OTHER}), Y)
    assert prepare("a*x1+b*x2", table).inputs == {"x1": "u", "x2": "v"}
    message = refusal(prepare, "a*x1+b*x2+c*x3", table)
    assert "no column for x3: the predictors that hold numbers are u and v" in message


def test_too_few_columns_from_python():
    assert "Pass y as well" in refusal(sfa_xl.fit, "a*x", X)
    data = {"p": LABELS, "q": LABELS, "u": X}
    assert "of p, q and u, only u holds numbers" in refusal(sfa_xl.fit, "a*x", data)


def test_a_label_column_inside_known_x():
    known_x = [["state", "conc"], *map(list, zip(LABELS, X, strict=True))]
    table = table_from_ranges([[cell] for cell in ("rate", *Y)], known_x, ReadOptions())
    batch = prepare_curves("a*x+b", table, "by=state")
    assert (batch.names, batch.whole.inputs) == (("p", "q"), {"x": "conc"})
    assert prepare_curves("a*conc+b", table).y.tolist() == Y
    assert prepare_curves("a*x+b", table, "x=conc").y.tolist() == Y
    assert "give by=name" in refusal(prepare_curves, "a*x+b", table)
    assert "holds 'p'" in refusal(prepare_curves, "a*x1+b*x2", table)


def test_constant_x():
    assert "'x' is constant: 2 in every row" in refusal(sfa_xl.fit, "a*x+b", [2] * 6, Y)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_model_that_is_undefined_on_one_row_names_it(method):
    x = [4, 2, 0, 1, 3, 5]
    message = refusal(sfa_xl.fit, "a*LN(x)+b", x, Y, method=method, budget=500)
    assert "undefined in row 3 (x = 0)" in message


REPLICATED = np.array([[1, 1, 2, 2, 2, 5, 7, 10], [109, 101, 149, 149, 140, 191, 213, 224]])
WEIGHTS = np.array([1, 2, 3, 1, 0, 1, 2, 1])


@settings(derandomize=True, deadline=None, max_examples=10, database=None)
@given(st.permutations(range(8)), st.sampled_from(["auto", "paper"]), st.booleans())
def test_the_order_of_rows_does_not_change_the_fit(order, method, weighted):
    def fit(rows):
        weights = WEIGHTS[rows] if weighted else None
        data = REPLICATED[:, rows]
        return sfa_xl.fit("a*(1-EXP(-b*x))", *data, weights=weights, method=method, generations=20)

    first, second = fit(list(range(8))), fit(order)
    assert (first.params, first.sse) == (second.params, second.sse)
    np.testing.assert_array_equal([*first.stderr.values()], [*second.stderr.values()])
    np.testing.assert_array_equal(first.residuals[order], second.residuals)


CODE = [
    "__import__('pathlib').Path('made').touch()",
    "open('made','w')",
    "np.save('made',x)",
    'exec(\'open("made","w")\')',
    "(lambda: open('made','w'))()",
    "x.__class__.__base__.__subclasses__()",
]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """The working folder, in which no text from CODE may be compiled or leave a file."""

    def watched(original):
        def call(source, *arguments, **keywords):
            assert not (isinstance(source, str) and any(code in source for code in CODE))
            return original(source, *arguments, **keywords)

        return call

    for name in ("eval", "exec", "compile"):
        monkeypatch.setattr(builtins, name, watched(getattr(builtins, name)))
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    assert not list(tmp_path.glob("made*"))


@pytest.mark.parametrize("code", CODE)
def test_code_in_a_model_or_an_option_is_refused(empty_folder, code):
    for model in (code, f"a*x+{code}", f"dA/dt={code}; A(0)=a"):
        assert refusal(sfa_xl.fit, model, X, Y)
    for option in ("weights=", "loss=pred+", "a=", "a>", "seed=", "half=a*", "method=", "by="):
        assert refusal(sfa_xl.fit, "a*x", X, Y, option + code)


@pytest.mark.parametrize("model", ["a*{}", "dA/dt=-k*A; A(0)=a*{}"])
def test_code_in_a_header_is_only_a_name(empty_folder, model):
    header, response = CODE[0], "=SUM(314159,1)"
    data = {"t": OTHER, header: X, response: Y}
    fit = sfa_xl.fit(model.format(name_text(header)), data, None, f"y=[{response}]", budget=200)
    fit.save("fit.xlsx")
    with zipfile.ZipFile("fit.xlsx") as book:
        text = "".join(book.read(name).decode() for name in book.namelist())
    assert response in text
    assert not [part for part in text.split("<f>")[1:] if "314159" in part.partition("</f>")[0]]


def test_the_name_of_a_file_is_not_followed(empty_folder, capsys):
    (empty_folder / "data.csv").write_text("x,y\n1,2\n2,4\n3,7\n")
    (empty_folder / "other").write_text("1\n2\n3\n")
    (empty_folder / "model").write_text("a*x")
    for arguments in (["model"], ["@model"], ["a*x", "--set", "weights=other"], ["a*x+[other]"]):
        assert main(["fit", "data.csv", *arguments]) == 2
        assert not capsys.readouterr().out


def test_a_file_or_misplaced_text_in_python_is_explained(tmp_path):
    for name in ("rates.csv", tmp_path / "rates.csv"):
        assert "Read a file first" in refusal(sfa_xl.fit, "a*x", name)
    assert "The order is model, x, y" in refusal(sfa_xl.fit, X, Y, "a*x")


@pytest.mark.parametrize(
    ("model", "noted"),
    [
        ("exponential-growth", True),
        ("a*2^(x/T)", True),
        ("a*EXP(k*(x-45658))", False),
        ("logistic", False),
        ("linear", False),
    ],
)
def test_an_exponential_of_dates_gets_a_nearer_origin_suggested(model, noted):
    job = prepare(model, table_from_python([f"2025-01-{day:02}" for day in X], Y))
    assert any("write (x-45658)" in note for note in job.notes) is noted
