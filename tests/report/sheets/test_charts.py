"""What the charts of data show: levels, peaks, error bars, left-out points and axis names."""

import numpy as np
import pytest
import reports
from local_fits import noise
from reports import text, values

from sfa_xl.comparison import prepare_candidates
from sfa_xl.data import table_from_python
from sfa_xl.groups import prepare_curves
from sfa_xl.report import carry_out
from sfa_xl.report.sheets import Mark, report_sheets

T = np.repeat(np.arange(8.0), 3)
DECAY = 100 * np.exp(-0.4 * T) + noise(24, 2)
INHIBITED = "v = Vmax*S/(Km*(1+I/Ki)+S)"
S, INHIBITOR = (each.ravel() for each in np.meshgrid([1.0, 2, 5, 10, 20, 50], [0.0, 5, 15]))
RATE = 100 * S / (8 * (1 + INHIBITOR / 7) + S) + noise(18, 1)


def first_sheet(model, x, y, options=""):
    table = table_from_python(x, y)
    if isinstance(model, list):
        return report_sheets(carry_out(prepare_candidates(model, table, options)))[0]
    return report_sheets(carry_out(prepare_curves(model, table, options)))[0]


def chart(sheet, number=0):
    return sheet.charts[number][0]


def legend(sheet, number=0):
    return [each.name for each in chart(sheet, number).series if each.name]


def drawn(sheet, mark, number=0):
    """Each series of this kind as rows of x, y and any error bars."""

    def cells(block):
        return [sheet.value(block.row + i, block.column) for i in range(block.rows)]

    found = [each for each in chart(sheet, number).series if each.mark is mark]
    return [np.array([cells(block) for block in (s.x, s.y, s.error) if block]) for s in found]


def colours(sheet, mark, number=0):
    return [each.colour for each in chart(sheet, number).series if each.mark is mark]


@pytest.mark.parametrize(
    ("column", "names"),
    [("I", ["I = 0", "I = 5", "I = 15"]), ("I (uM)", ["0 uM", "5 uM", "15 uM"])],
)
def test_each_level_of_a_second_predictor_has_its_curve(column, names):
    model = INHIBITED.replace("I/", f"[{column}]/")
    sheet = first_sheet(model, {column: INHIBITOR, "S": S}, {"v": RATE})
    assert (legend(sheet), chart(sheet).x.title, chart(sheet).y.title) == (names, "S", "v")
    top, km, ki = (reports.beside(values(sheet), name)[0] for name in ("Vmax", "Km", "Ki"))
    for level, (x, y) in zip([0, 5, 15], drawn(sheet, Mark.LINE), strict=True):
        assert y == pytest.approx(top * x / (km * (1 + level / ki) + x))
    assert colours(sheet, Mark.POINTS, 1) == colours(sheet, Mark.LINE)


def test_a_level_that_is_wholly_left_out_has_points_and_no_curve():
    sheet = first_sheet(INHIBITED, {"I": INHIBITOR, "S": S}, {"v": RATE}, "weights=IF(I=5,0,1)")
    assert legend(sheet) == ["I = 0", "I = 15", "○ Left out"]
    assert drawn(sheet, Mark.HOLLOW_POINTS)[0][1].tolist() == RATE[INHIBITOR == 5].tolist()


def test_with_no_levels_observed_is_drawn_against_fitted():
    sheet = first_sheet(INHIBITED, {"I": INHIBITOR + S / 99, "S": S + INHIBITOR / 99}, {"v": RATE})
    assert (chart(sheet).x.title, chart(sheet).y.title) == ("Fitted v", "Observed v")


def test_an_input_that_changes_during_a_run_is_no_level():
    valve = np.resize([0.0, 0, 1, 1, 1], 30)

    def filled(t, valve, a):
        return a * np.cumsum(valve)

    columns = {"t": np.arange(30.0), "valve": valve}
    sheet = first_sheet(filled, columns, 2 * valve.cumsum() + noise(30, 0.1), "method=lm")
    assert chart(sheet).title == "Observed against fitted"


def test_each_peak_is_drawn_on_the_baseline():
    x = np.linspace(0, 20, 90)
    peaks = [3 * np.exp(-((x - 8) ** 2) / 2), 2 * np.exp(-((x - 11) ** 2) / 4.5)]
    sheet = first_sheet("two-gaussians", x, 1 + sum(peaks) + noise(90, 0.005))
    assert legend(sheet) == ["Data", "Fitted curve", "Peak 1", "Peak 2", "Baseline"]
    for peak, line in zip(peaks, drawn(sheet, Mark.DASHED_LINE), strict=True):
        assert np.interp(x, *line) == pytest.approx(1 + peak, abs=0.02)


KINDS = {
    "single": ("a*EXP(-k*x)", T, lambda y: y),
    "groups": ("a*EXP(-k*x)", T, lambda y: {"one": y, "two": 0.5 * y}),
    "comparison": (["exponential-decay", "linear"], T, lambda y: y),
}


@pytest.mark.parametrize("bars", ["sd", "sem"])
@pytest.mark.parametrize("kind", KINDS)
def test_means_and_error_bars_leave_out_what_is_drawn_hollow(kind, bars):
    model, x, columns = KINDS[kind]
    y = np.where(np.arange(24) == 4, 250, DECAY)
    sheet = first_sheet(model, x, columns(y), f"error_bars={bars}; weights=IF(y>120,0,1)")
    sets = [y[(x == at) & (y < 250)] for at in range(8)]
    errors = [each.std(ddof=1) / (len(each) ** 0.5 if bars == "sem" else 1) for each in sets]
    expected = np.array([range(8), list(map(np.mean, sets)), errors])
    assert drawn(sheet, Mark.POINTS)[0] == pytest.approx(expected)
    assert drawn(sheet, Mark.HOLLOW_POINTS)[0].tolist() == [[1], [250]]
    assert legend(sheet).count("○ Left out") == 1
    assert chart(sheet).y.high >= 250
    assert f"± {bars.upper()}" in chart(sheet).title + "".join(legend(sheet))
    assert all(each.y.high < 50 for each, _ in sheet.charts[1:])


def test_an_outlier_is_in_its_mean_and_is_also_shown_alone():
    y = np.where(np.arange(24) == 10, 70, DECAY)
    sheet = first_sheet("a*EXP(-k*x)", T, y, "error_bars=sd")
    assert drawn(sheet, Mark.FLAGGED_POINTS)[0].tolist() == [[3], [70]]
    assert drawn(sheet, Mark.POINTS)[0][1, 3] == pytest.approx(y[T == 3].mean())


def test_the_curve_covers_only_the_rows_in_the_fit_and_a_wild_point_does_not_squash_it():
    y = np.where(np.arange(24) == 23, 1e6, DECAY)
    sheet = first_sheet("a*EXP(-k*x)", T, y, "weights=IF(x>5,0,1)")
    assert drawn(sheet, Mark.LINE)[0][0].max() == 5
    assert drawn(sheet, Mark.HOLLOW_POINTS)[0][0].tolist() == [6, 6, 6, 7, 7]
    assert chart(sheet).y.high < 200
    assert "are off the chart" in text(values(sheet))


@pytest.mark.parametrize(
    ("step", "options", "said"),
    [(1, "", "error_bars=sd or sem"), (3, "error_bars=sd", "no reading has a replicate")],
)
def test_a_note_says_when_error_bars_could_be_drawn_or_cannot(step, options, said):
    assert said in text(values(first_sheet("a*EXP(-k*x)", T[::step], DECAY[::step], options)))
    other = first_sheet("a*EXP(-k*x)", T[:: 4 - step], DECAY[:: 4 - step], options)
    assert "error bars" not in text(values(other))


@pytest.mark.parametrize(
    ("left", "names", "title"),
    [
        ("", ["OD1", "OD2"], "OD"),
        ("", ["OD600 wild type", "OD600 mutant"], "OD600"),
        ("", ["Signal A (mV)", "Signal B (mV)"], "Signal (mV)"),
        ("", ["Control (%)", "Drug (%)"], "Response (%)"),
        ("", ["Sample A", "Sample B"], "Response"),
        ("", ["0.5 uM", "5 uM"], "Response"),
        ("y = ", ["A1", "A2"], "Response"),
        ("Rate = ", ["Control (1/s)", "Drug (1/s)"], "Rate (1/s)"),
    ],
)
def test_several_y_columns_give_the_axis_a_real_name(left, names, title):
    columns = dict(zip(names, [DECAY, 2 * DECAY], strict=True))
    sheet = first_sheet(f"{left}a*EXP(-k*x)", T, columns, "method=lm; start.a=99; start.k=0.4")
    assert chart(sheet).y.title == title


def test_groups_with_levels_have_a_chart_each():
    rates = {"wild type": RATE, "mutant": RATE / 2}
    sheet = first_sheet(INHIBITED, {"I": INHIBITOR, "S": S}, rates)
    assert [each.title.split(", ")[1] for each, _ in sheet.charts] == list(rates)
    assert legend(sheet, 1) == ["I = 0", "I = 5", "I = 15"]


PAIR = "u = a*EXP(-k*t); w = b*(1-EXP(-k*t))"


def responses(size=1.0, scale=1.0):
    return {"u (mM)": scale * DECAY, "w (mM)": scale * size * (100 - DECAY)}


def test_each_response_has_its_curve_and_its_residuals_in_one_colour():
    sheet = first_sheet(PAIR, {"t": T}, responses())
    assert legend(sheet) == legend(sheet, 1) == ["u (mM)", "w (mM)"]
    assert chart(sheet).y.title == "Response (mM)"
    assert colours(sheet, Mark.LINE) == colours(sheet, Mark.POINTS, 1)
    for line, y in zip(drawn(sheet, Mark.LINE), responses().values(), strict=True):
        assert np.interp(T, *line) == pytest.approx(y, abs=6)


def test_a_much_smaller_response_has_a_chart_of_its_own():
    sheet = first_sheet(PAIR, {"t": T}, responses(size=1e-3))
    assert [chart(sheet, number).y.title for number in (0, 1)] == ["u (mM)", "w (mM)"]
    assert chart(sheet, 1).y.high < 0.2
    assert len(sheet.charts) == 4


def test_each_response_has_a_chart_of_its_levels_or_of_its_groups():
    both = {name: np.append(y, responses(scale=2)[name]) for name, y in responses().items()}
    columns = {"t": np.tile(T, 2), "dose": np.repeat([1.0, 2.0], len(T))}
    by_level = first_sheet(PAIR.replace("= ", "= dose*"), columns, both)
    by_group = first_sheet(PAIR, columns, both, "by=dose")
    for sheet, names in ((by_level, ["dose = 1", "dose = 2"]), (by_group, ["1", "2"])):
        assert [chart(sheet, number).y.title for number in (0, 1)] == list(both)
        assert legend(sheet) == legend(sheet, 1) == names
