"""differ=, and log-dose models in plain units."""

import needs
import numpy as np
import pytest
import reports
from lab import LOG_DOSES, inhibition
from scipy import stats

import sfa_xl
from sfa_xl.addin._registry import call_function

X = np.arange(8.0)
NOISE = np.random.default_rng(0).normal(0, 0.3, (3, len(X)))
LINES = {name: 5 + b * X + e for name, b, e in zip("pqr", (1, 1.5, 1.02), NOISE, strict=True)}


def by_regression(lines, common_intercept=False):
    """Each later slope less the first, with its standard error, and the degrees of freedom."""
    groups = np.kron(np.eye(len(lines)), np.ones((len(X), 1)))
    x, y = np.tile(X, len(lines))[:, None], np.concatenate(list(lines.values()))
    design = np.hstack([np.ones_like(x) if common_intercept else groups, x, x * groups[:, 1:]])
    found, (sse,), *_ = np.linalg.lstsq(design, y)
    dof = len(y) - design.shape[1]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * sse / dof)
    return found[1 - len(lines) :], errors[1 - len(lines) :], dof


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("shared", [None, "intercept"])
def test_against_the_analysis_of_covariance(count, shared):
    lines = dict(list(LINES.items())[:count])
    fits = sfa_xl.fit("linear", X, lines, differ="slope", shared=shared)
    steps, errors, dof = by_regression(lines, bool(shared))
    reach = stats.t.ppf((1 + 0.95 ** (1 / (count - 1))) / 2, dof)
    for each, step, error in zip(fits.differences, steps, errors, strict=True):
        p = 2 * stats.t.sf(abs(step / error), dof)
        expected = (
            step,
            step - reach * error,
            step + reach * error,
            p * (2 - p) if count > 2 else p,
        )
        assert (each.difference, each.lower, each.upper, each.p) == pytest.approx(expected, 1e-5, 0)
        assert each.against == "p"
        assert each.fold == pytest.approx(
            fits[each.group].params["slope"] / fits["p"].params["slope"]
        )
    assert fits.difference_tests["slope"].dof == (count - 1, dof)


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ("pq", "Yes, slope in q differs from that in p at the 5% level."),
        ("pr", "No difference in slope was shown at the 5% level, which does not prove"),
        ("pqr", "No difference was shown for r."),
        ("pqr", "adjusted for the 2 comparisons"),
    ],
)
def test_the_sentence_answers_the_question(names, said):
    fits = sfa_xl.fit("linear", X, {name: LINES[name] for name in names}, differ="slope")
    assert said in " ".join(str(fits).split())


def triplicates(y):
    header = ["dose", *(f"{g} {n}" for g in ("Control", "Treated") for n in "123")]
    return [header, *np.column_stack([LOG_DOSES, y]).tolist()]


@pytest.mark.parametrize("name", ["log_ec50", "ec50", "IC50", "logIC50"])
def test_the_fold_change_of_a_logarithm(lab, name):
    found = lab.fit(triplicates(inhibition()), f"4pl-log; replicates=3; differ={name}")
    (each,) = found["differences"]
    assert (each["parameter"], each["group"], each["against"]) == ("log_ec50", "Treated", "Control")
    folds = [each[key] for key in ("fold", "fold_lower", "fold_upper")]
    assert folds == pytest.approx([10 ** each[key] for key in ("difference", "lower", "upper")])
    assert each["p"] == found["difference_tests"]["log_ec50"]["p"]
    assert found["answers"][0] in reports.text(reports.rows(lab.report, "Groups"))


def test_a_position_has_no_fold_change_and_a_derived_quantity_has():
    y = inhibition()
    curves = {"p": y[:, 0], "q": y[:, 3]}
    (each,) = sfa_xl.fit("boltzmann", LOG_DOSES + 50, curves, differ="x_mid").differences
    assert np.isnan(each.fold)
    assert each.lower < 0.4 < each.upper
    fits = sfa_xl.fit(
        "linear", X, LINES, "run=1/slope; reach=intercept/slope; differ=run, reach, slope"
    )
    assert fits.differences[0].fold == pytest.approx(1 / fits.differences[4].fold)
    assert fits.difference_tests["run"].f == pytest.approx(fits.difference_tests["slope"].f)
    assert fits.difference_tests["reach"] is None


def test_a_flat_curve_gives_no_answer(lab):
    y = inhibition((-7, 3))
    y[:, 3:] = [99, 100, 101]
    found = lab.fit(triplicates(y), "4pl-log; replicates=3; differ=ec50")
    assert found["answers"][0].startswith("Cannot tell.")
    assert found["differences"][0]["lower"] is found["differences"][0]["fold"] is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("replicates=3; differ=hil", "Did you mean hill?"),
        ("replicates=3; differ=hill; shared=hill", "fixed or shared"),
        ("replicates=3; differ=hill; hill=1", "fixed or shared"),
        ("replicates=all; differ=ic50", "needs several curves"),
    ],
)
def test_a_question_with_no_meaning_is_refused(lab, options, said):
    assert said in lab.refusal(triplicates(inhibition()), f"4pl-log; {options}")


def test_in_cells():
    rows = triplicates(inhibition())
    inputs = [[r[1:] for r in rows], [r[:1] for r in rows], [["4pl-log; replicates=3"]]]
    table = call_function("SFA_FIT", [*inputs, [["differ=log_ec50"]]])
    (each,) = sfa_xl.fit(
        "4pl-log", LOG_DOSES, inhibition(), replicates=3, differ="ec50"
    ).differences
    assert reports.beside(table, "Treated - Control")[:2] == pytest.approx(
        [each.difference, each.lower]
    )
    assert [row[0] for row in table[:4]] == ["curve", "Control", "Treated", "Answer"]
    assert table[3][-1].startswith("Yes, ec50")
    assert reports.beside(table, "Treated: log_ec50")[0] == table[2][1]


@pytest.mark.parametrize(
    ("model", "log", "plain", "sign"),
    [
        ("4pl-log", "log_ec50", "ec50", 1),
        ("Bottom+(Top-Bottom)/(1+10^((x-LogIC50)*h))", "LogIC50", "IC50", 1),
        ("100/(1+10^(x+pIC50))", "pIC50", "IC50", -1),
    ],
)
def test_a_log_dose_model_reports_plain_units(model, log, plain, sign):
    fit = sfa_xl.fit(model, LOG_DOSES, inhibition()[:, 0])
    found = fit.derived[plain]
    assert found.value == pytest.approx(10 ** (sign * fit.params[log]), rel=1e-14, abs=0)
    limits = sorted(10 ** (sign * end) for end in fit.interval()[log])
    assert [found.lower, found.upper] == pytest.approx(limits, rel=1e-14, abs=0)


def test_plain_units_move_no_cell():
    inputs = [inhibition()[:, :1].tolist(), LOG_DOSES[:, None].tolist(), [["4pl-log"]]]
    table = call_function("SFA_FIT", inputs)
    assert [row[0] for row in table[4:6]] == ["hill", "SSE"]
    assert reports.beside(table, "Intervals")[-1].startswith("ec50 is ")


def test_the_reference_comparison(lab):
    text = needs.shared_case("ic50-merged-headers.csv").read_text("utf-8")
    found = lab.fit(
        [[line] for line in text.splitlines()], "4pl-log; replicates=3; differ=log_ec50"
    )
    (each,), test = found["differences"], found["difference_tests"]["log_ec50"]
    figures = [each[key] for key in ("difference", "lower", "upper")]
    assert figures == pytest.approx([0.38395, 0.26760, 0.50030], abs=1e-5)
    assert (test["f"], test["dof"]) == (pytest.approx(42.91, abs=0.01), [1, 52])


@pytest.mark.parametrize("word", ["ic50", "Sigmoidal", "Response = dose response"])
def test_an_everyday_word_suits_plain_doses_and_their_logarithms(word):
    y = inhibition()[:, 0]
    plain, logged = sfa_xl.fit(word, 10**LOG_DOSES, y), sfa_xl.fit(word, LOG_DOSES, y)
    assert logged.derived["ec50"].value == pytest.approx(plain.params["ec50"], rel=1e-6, abs=0)
