"""What the five sheets say, for every kind of fit."""

import datetime as dt
import re
import zipfile
from dataclasses import replace

import libreoffice
import numpy as np
import openpyxl
import pandas as pd
import pytest
import reports
from reports import BRIEF, MODEL, SSE, A, B, X, Y, below, beside, text, values

from sfa_xl import SfaError
from sfa_xl.inference import FitWarning
from sfa_xl.report.sheets import Block, Formula, Mark, check_report_size, report_sheets, save_report
from sfa_xl.report.sheets._search_sheets import SearchRecord, funnel_sheet
from sfa_xl.search import METHODS, Minimum

FROM_NEARBY = "method=lm; start.a=200; start.b=0.5"


def sheets_of(result):
    return dict(
        zip(("fit", "data", "funnel", "best", "settings"), report_sheets(result), strict=True)
    )


def drawn(sheet, chart=0):
    """Each series of a chart as (name, x, y)."""

    def cells(block):
        return np.array([sheet.value(block.row + i, block.column) for i in range(block.rows)])

    return [(s.name, cells(s.x), cells(s.y)) for s in sheet.charts[chart][0].series]


@pytest.fixture(scope="module")
def boxbod():
    return reports.analysis()


def test_the_saved_report_holds_the_certified_results_as_values(boxbod, tmp_path):
    save_report(boxbod, path := tmp_path / "fit.xlsx")
    assert openpyxl.load_workbook(path).sheetnames == [
        "Fit",
        "Data",
        "Funnel",
        "Best 20",
        "Settings",
    ]
    fit = reports.rows(path, "Fit")
    assert beside(fit, "Model")[0] == f"y = {MODEL}"
    assert beside(fit, "a")[:2] == pytest.approx([A, 12.354515176], rel=1e-6)
    assert beside(fit, "b")[:2] == pytest.approx([B, 0.10455993237], rel=1e-6)
    assert beside(fit, "a")[2:6] == pytest.approx([179.508, 248.111, 17.306, 6.543e-5], rel=1e-3)
    assert below(fit, "SSE")[0] == pytest.approx(SSE)
    assert beside(fit, "Residual")[:3] == pytest.approx([4, SSE, SSE / 4])
    assert boxbod.verdict in text(fit)
    data = pd.read_excel(path, "Data", engine="openpyxl").dropna(subset="x")
    assert data["y"].tolist() == Y
    assert data["Residual"].pow(2).sum() == pytest.approx(SSE)
    assert data["Live model"].tolist() == data["Fitted"].tolist()


def test_the_curve_is_the_model_and_the_points_are_the_data(boxbod):
    fit = sheets_of(boxbod)["fit"]
    (_, x, y), (_, line_x, line_y) = drawn(fit)
    assert (x.tolist(), y.tolist()) == (X, Y)
    assert len(line_x) > 40
    assert line_y == pytest.approx(A * (1 - np.exp(-B * line_x)))
    assert drawn(fit, 1)[0][2] == pytest.approx(boxbod.residuals)


def test_the_search_sheets_are_the_record_of_the_search():
    result = reports.analysis(options="method=paper; generations=12")
    sheets = sheets_of(result)
    best = np.array([row[3:] for row in values(sheets["best"])[3:]])
    assert (best == np.vstack([np.c_[each.best, each.sse] for each in result.generations])).all()
    last = result.generations[-1]
    row = next(row for row in values(sheets["funnel"]) if row[:3] == [12, "funnel", "b"])
    b = last.best[:, 1]
    assert row[3:8] == [last.lower[1], last.upper[1], b.min(), b.max(), last.sse[0]]
    assert sheets["funnel"].charts[0][0].y.log
    assert drawn(sheets["funnel"])[2][2].tolist() == [
        g.best[:, 1].max() for g in result.generations
    ]


def test_a_negative_parameter_is_charted_by_its_size_and_says_so():
    options = "method=paper; sampler=signed; generations=5; a<0"
    funnel = sheets_of(reports.analysis("a*x", X, -np.array(Y), options))["funnel"]
    name, _, sizes = drawn(funnel)[0]
    assert name == "|a|, ends negative"
    assert (sizes > 0).all()


def test_one_stray_survivor_does_not_flatten_the_funnel(boxbod):
    first, *rest = boxbod.outcome.generations
    strayed = replace(first, best=first.best * np.r_[[1] * 19, 1e-200][:, None])
    outcome = replace(boxbod.outcome, generations=(strayed, *rest))
    assert 1e-16 <= sheets_of(replace(boxbod, outcome=outcome))["funnel"].charts[0][0].y.low < B


@pytest.mark.parametrize(("keep", "count"), [("some", 100), ("all", 130)])
def test_many_generations_are_thinned_unless_all_are_kept(keep, count):
    result = reports.analysis(options=f"method=paper; generations=130; keep={keep}")
    best = values(sheets_of(result)["best"])
    shown = set(below(best, "Generation"))
    assert len(shown) == count
    assert {1, 130} <= shown
    assert ("Thinned to 100 of the 130" in text(best)) is (keep == "some")


def test_a_long_funnel_is_thinned_unless_all_is_kept(boxbod):
    generations = (boxbod.outcome.generations[-1],) * 3000
    result = replace(boxbod, outcome=replace(boxbod.outcome, generations=generations))
    funnel = values(funnel_sheet(SearchRecord.of(result), "Funnel"))
    shown = set(below(funnel, "Generation"))
    assert len(shown) == 1000
    assert {*range(1, 501), 3000} <= shown
    assert "Thinned to 1,000 of the 3,000 generations" in text(funnel)
    job = replace(result.job, options=replace(result.job.options, keep="all"))
    funnel = values(funnel_sheet(SearchRecord.of(replace(result, job=job)), "Funnel"))
    assert len(set(below(funnel, "Generation"))) == 3000


def test_large_data_keep_every_row_but_thin_charts_and_formulas():
    x = np.linspace(0, 10, 8000)
    y = 200 * (1 - np.exp(-0.5 * x)) + np.random.default_rng(0).normal(size=8000)
    y[4321] += 50
    sheets = sheets_of(reports.analysis(MODEL, x, y, FROM_NEARBY))
    data = values(sheets["data"])
    assert below(data, "y") == y.tolist()
    assert sum(value is not None for value in below(data, "Live model")) == 5000
    assert "thinned to 5,000 of the 8,000 rows" in text(data)
    assert "of the 8,000 rows" in text(values(sheets["fit"]))
    series = {name: heights for name, _, heights in drawn(sheets["fit"])}
    assert len(series["Data"]) <= 2000
    assert y[4321] in series["Likely outlier"]
    _, across, up = drawn(sheets["fit"])[0]
    assert up == pytest.approx(200 * (1 - np.exp(-0.5 * across)), abs=1)


def test_more_rows_than_a_sheet_holds_are_refused_before_the_fit():
    x = np.arange(2.0**20)
    with pytest.raises(SfaError, match="Fit without a workbook"):
        check_report_size(reports.job("a*x", x, x))


@pytest.mark.parametrize("kind", ["confidence", "prediction"])
def test_a_band_is_on_the_chart_and_beside_the_data(kind):
    result = reports.analysis(options=f"{FROM_NEARBY}; band={kind}; level=0.9")
    sheets = sheets_of(result)
    (name, x, lower), (_, _, upper) = drawn(sheets["fit"])[2:]
    band = result.band({"x": x}, kind, 0.9)
    assert name == f"90% {kind} band"
    assert np.c_[lower, upper] == pytest.approx(np.c_[band.lower, band.upper])
    assert below(values(sheets["data"]), f"Upper 90% {kind}")[0] == pytest.approx(upper[0])


def test_an_open_interval_says_so():
    y = [1.1, 1.9, 3.2, 3.7, 4.9, 5.4]
    options = "method=lm; start.V=30; start.K=30; interval=profile"
    fit = values(sheets_of(reports.analysis("V*x/(K+x)", range(1, 7), y, options))["fit"])
    assert beside(fit, "K")[3] == "open"
    assert "V and K: open above." in text(fit)
    assert "Profile intervals" in text(fit)


def test_withheld_errors_are_never_shown_as_numbers():
    result = reports.analysis("a*b*x", options="method=lm; start.a=3; start.b=5")
    fit = values(sheets_of(result)["fit"])
    assert beside(fit, "a")[1:] == ["–"] * 5
    assert all(warning.message in text(fit) for warning in result.warnings)
    assert "[redundant]" in text(fit)


def test_outliers_the_loss_and_derived_quantities_are_shown():
    x = np.linspace(1, 10, 20)
    y = 200 * (1 - np.exp(-0.5 * x)) + np.resize([1.0, -1.0, 0.5], 20)
    y[6] += 60
    result = reports.analysis(MODEL, x, y, f"{FROM_NEARBY}; loss=cauchy; half=LN(2)/b")
    sheets = sheets_of(result)
    assert np.flatnonzero(below(values(sheets["data"]), "Flag")).tolist() == [6]
    fit = values(sheets["fit"])
    assert "cauchy loss" in beside(fit, "Criterion")[0]
    assert beside(fit, "half")[0] == pytest.approx(np.log(2) / 0.5, rel=0.02)
    assert "minimised another loss" in text(values(sheets["data"]))


def test_other_minima_are_listed(boxbod):
    outcome = replace(boxbod.outcome, minima=(Minimum(np.array([172.5, 40.0]), 9771.5),))
    fit = values(sheets_of(replace(boxbod, outcome=outcome))["fit"])
    assert below(fit, "Minimum 2")[:3] == [172.5, 40.0, 9771.5]


@pytest.mark.parametrize("count", [9, 14])
def test_correlations_of_many_parameters_fit_the_page(count):
    random = np.random.default_rng(0)
    columns = {f"u{i}": random.normal(size=40) for i in range(count)}
    model = "+".join(f"p{i}*u{i}" for i in range(count))
    result = reports.analysis(model, columns, random.normal(size=40), "method=lm")
    fit = values(sheets_of(result)["fit"])
    following = "What was read" if count > 13 else "Covariance of the estimates"
    start, end = (
        next(i for i, row in enumerate(fit) if row[:1] == [title])
        for title in ("Correlation of the estimates", following)
    )
    shown = [cell for row in fit[start:end] for cell in row if isinstance(cell, float)]
    pairs = [r for a, row in result.correlation.items() for b, r in row.items() if a < b]
    expected = sorted(pairs, key=abs)[-12 if count > 13 else 0 :]
    assert sorted(shown, key=abs) == pytest.approx(expected)
    assert max(map(len, fit[start:end])) <= 7


def test_dates_are_drawn_and_listed_as_dates():
    days = [dt.date(2025, 1, day) for day in X]
    sheets = sheets_of(reports.analysis("a*x", {"Day": days}, Y, BRIEF))
    axis = sheets["fit"].charts[0][0].x
    assert (axis.number_format, axis.low, axis.step) == ("yyyy-mm-dd", 45658, 2)
    assert below(values(sheets["data"]), "Day as a date")[0] == 45658


def test_a_model_whose_rows_depend_on_each_other_is_drawn_through_its_fitted_values():
    result = reports.analysis(lambda x, a: a * np.cumsum(x), options="method=lm; band=confidence")
    sheets = sheets_of(result)
    _, (_, x, y), (_, _, lower), _ = drawn(sheets["fit"])
    assert (x.tolist(), y.tolist()) == (X, result.fitted.tolist())
    assert lower == pytest.approx(result.band(result.job.columns).lower)
    assert not any(isinstance(v, Formula) for row in sheets["data"].rows for v in row.values)
    assert "cannot be written as cell formulas" in text(values(sheets["data"]))


AWKWARD = {
    **{method: (MODEL, X, Y, f"method={method}; budget=400") for method in METHODS},
    "one survivor": (MODEL, X, Y, FROM_NEARBY),
    "all fixed": (MODEL, X, Y, "a=200; b=0.5; band=prediction"),
    "one row": ("a*x", [2], [3], "method=lm; band=prediction"),
    "exact": ("a*x+b", [0, 1, 2], [0, 0, 0], "method=lm; band=confidence"),
    "tiny": ("a*x", np.array(X) * 1e-150, np.array(Y) * 1e-150, "method=lm"),
    "huge": ("a*x", np.array(X) * 1e140, np.array(Y) * 1e140, "method=lm"),
    "pole": ("a/(x-4)", X, Y, "method=lm; band=prediction"),
    "undefined where weightless": ("a*LN(x)", [0, 1, 2, 3], [1, 0, 1, 2], "method=lm; weights=x"),
    "two predictors": ("a*x1+b*x2", np.c_[X, Y], X[::-1], "method=lm; band=prediction"),
    "recurrence": ("y(t) = r*y(t-1); y(0) = c", range(6), Y, "method=lm; band=confidence"),
    "own loss": (MODEL, X, Y, f"{FROM_NEARBY}; loss=(obs-pred)^2-1000; band=confidence"),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_any_fit_makes_sheets_that_stand_alone_with_nothing_overlapping(case):
    for sheet in report_sheets(reports.analysis(*AWKWARD[case])):
        taken = set()
        filled = [
            Block(r, c)
            for r, row in enumerate(sheet.rows, 1)
            for c, value in enumerate(row.values, 1)
            if value is not None
        ]
        corners = {(block.row, block.column) for block in sheet.merges}
        alone = [block for block in filled if (block.row, block.column) not in corners]
        for block in (*alone, *sheet.merges, *(place for _, place in sheet.charts)):
            cells = {
                (block.row + r, block.column + c)
                for r in range(block.rows)
                for c in range(block.columns)
            }
            assert not cells & taken, f"{sheet.name} {block.address()}"
            taken |= cells
        for cell in (sheet.value(block.row, block.column) for block in filled):
            assert not isinstance(cell, Formula) or "!" not in cell.text
        for index, (chart, _) in enumerate(sheet.charts):
            assert chart.x.title and chart.y.title
            assert all(len(x) == len(y) > 0 for _, x, y in drawn(sheet, index))
            # A line through one point draws nothing.
            assert any(s.x.rows > 1 or s.mark is Mark.POINTS for s in chart.series)


def test_a_long_warning_is_shown_whole(boxbod):
    message = "Some words of warning. " * 300
    assessment = replace(boxbod.assessment, warnings=(FitWarning("pole", message),))
    fit = values(sheets_of(replace(boxbod, assessment=assessment))["fit"])
    assert message in text(fit).replace("\n", "")


def test_a_users_text_never_becomes_a_formula(tmp_path):
    names = ['=HYPERLINK("a","b")', "+cmd|'/c calc'!A1"]
    result = reports.analysis("=a*x", {names[0]: X}, {names[1]: Y}, BRIEF)
    save_report(result, path := tmp_path / "fit.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    assert {*names, "=a*x"} <= {cell.value for cell in cells if cell.data_type == "s"}
    formulas = [cell for cell in cells if cell.data_type == "f"]
    assert len(formulas) == 2 * len(X) + 1
    assert not any("HYPERLINK" in cell.value or "cmd" in cell.value for cell in formulas)
    assert not any("external" in name for name in zipfile.ZipFile(path).namelist())


LIVE = {
    "peak": ("h*EXP(-(x-m)^2/w)", X, Y, "m=-2; w=300; method=lm"),
    "weighted": (MODEL, X, Y, f"{FROM_NEARBY}; weights=1/y^2; band=confidence"),
    "columns": ("a*IF(u>2,t,-t)^2+b", {"u": [3, 1, 4, 1, 5, 9], "t": X}, Y, "method=lm; sigma=u"),
    "infinite": ("a/(1+(c/x)^h)", [0, *X], [0, *Y], "c=2; h=1.5; method=lm"),
    "underflow": ("a/(1+(c/x)^h)", X, Y, "c=2.5; h=900; method=lm"),
    "weightless": ("a*LN(x)", [0, 1, 2, 3], [1, 0, 1, 2], "method=lm; weights=x"),
    "tiny constant": ("a*LN(x+1e-320)+b", [0, *X], [0, *Y], "method=lm"),
    "tiny value": ("a*c^x", [1, 2, 320], [0.1, 0.01, 0], "c=0.1; method=lm"),
    "huge constant": ("a*x*(1e300/1.5e308)+b", X, Y, "b=1e-310; method=lm"),
}


@pytest.mark.parametrize("case", ["tiny constant", "tiny value", "huge constant"])
def test_no_formula_holds_a_constant_that_excel_would_refuse(case, tmp_path):
    save_report(reports.analysis(*LIVE[case]), path := tmp_path / "fit.xlsx")
    cells = [cell for row in openpyxl.load_workbook(path)["Data"] for cell in row]
    formulas = " ".join(cell.value for cell in cells if cell.data_type == "f")
    constants = [float(text) for text in re.findall(r"(?<![\w$.])[\d.]+(?:E[-+]\d+)?", formulas)]
    assert constants
    assert all(size == 0 or 2.2251e-308 <= size < 1e308 for size in constants)


def test_libreoffice_recalculates_the_live_formulas_to_our_values(tmp_path):
    results = {tmp_path / f"{name}.xlsx": reports.analysis(*case) for name, case in LIVE.items()}
    for path, result in results.items():
        save_report(result, path)
        # Saving with openpyxl drops the stored values, so only a recalculation can agree.
        openpyxl.load_workbook(path).save(path)
    for result, path in zip(results.values(), libreoffice.convert(results, tmp_path), strict=True):
        data, used = reports.rows(path, "Data"), np.sort(result.job.order)
        live = np.array(below(data, "Live model"), dtype=object)[used]
        assert live.tolist() == pytest.approx(result.fitted[used], rel=1e-12), path.name
        label = "Live SSE" if result.job.weights is None else "Live weighted SSE"
        assert beside(data, label)[0] == pytest.approx(result.sse, rel=1e-12), path.name


def test_the_live_sse_follows_an_edited_parameter(boxbod, tmp_path):
    save_report(boxbod, path := tmp_path / "fit.xlsx")
    reports.edit(path, data={"K2": 200, "K3": 0.5})
    (recalculated,) = libreoffice.convert([path], tmp_path)
    expected = np.square(Y - 200 * (1 - np.exp(-0.5 * np.array(X)))).sum()
    assert beside(reports.rows(recalculated, "Data"), "Live SSE")[0] == pytest.approx(expected)


def test_a_local_methods_funnel_has_one_value_and_no_empty_ranges():
    result = reports.analysis(options="method=lm; start.a=100; start.b=0.75")
    funnel = values(sheets_of(result)["funnel"])
    assert reports.below(funnel, "Value")[:2] == [100, 0.75]
    assert "Region from" not in reports.text(funnel)
