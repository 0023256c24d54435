"""Ranking models by AICc, and the F test."""

import math
import pickle

import curves
import numpy as np
import pytest
from scipy import stats

import sfa_xl
from sfa_xl.comparison import prepare_candidates
from sfa_xl.data import table_from_python
from sfa_xl.models import catalogue

X = np.linspace(0.5, 10, 20)
Y = 8 * np.exp(-0.4 * X) + 1 + np.random.default_rng(0).normal(0, 0.1, len(X))


def rows(models, x=X, y=Y, options="", **keywords):
    return {row.model: row for row in sfa_xl.compare(models, x, y, options, **keywords)}


def test_aicc_agrees_with_r_and_the_weights_follow_from_it():
    treated = curves.puromycin().query("state == 'treated'")
    found = sfa_xl.compare(["linear", curves.MICHAELIS, "quadratic"], treated)
    assert [row.model for row in found] == [curves.MICHAELIS, "quadratic", "linear"]
    assert found[0].aicc == pytest.approx(95.27097 + 2 * 3 * 4 / (12 - 3 - 1), abs=1e-5)
    assert found.best.params["Vm"] == pytest.approx(212.68374)
    likelihoods = np.exp([(found[0].aicc - row.aicc) / 2 for row in found])
    assert [row.weight for row in found] == pytest.approx(likelihoods / likelihoods.sum())
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.parametrize("options", ["weights=1/y^2", "sigma=0.1*x"])
def test_weighted_fits_are_ranked_by_their_own_aicc(options):
    for row in rows(["linear", "quadratic"], options=options).values():
        alone = sfa_xl.fit(row.model, X, Y, options)
        assert row.aicc == pytest.approx(alone.statistics.aicc)


def test_the_f_test_of_one_added_term_is_its_t_test():
    line = stats.linregress(X, Y)
    test = rows(["b*x", "linear"])["linear"].f_test
    t = line.intercept / line.intercept_stderr
    assert (test.simpler, test.restriction, test.dof) == ("b*x", "intercept=0", (1, 18))
    assert (test.f, test.p) == pytest.approx((t**2, 2 * stats.t.sf(abs(t), 18)))
    assert not test.approximate


@pytest.mark.parametrize(
    ("simpler", "fuller", "restriction", "approximate"),
    [
        ("u*EXP(-v*x)", "exponential-plateau", "plateau=0", False),
        ("3pl", "4pl", "hill=1", False),
        ("exponential-plateau; k=0.5", "exponential-plateau", "k=0.5", False),
        ("exponential-decay", "biexponential", "A2=0, k2=0", True),
    ],
)
def test_nesting_is_found_whatever_the_names(simpler, fuller, restriction, approximate):
    test = rows([simpler, fuller])[fuller].f_test
    assert (test.simpler, test.restriction, test.approximate) == (simpler, restriction, approximate)
    assert 0 <= test.p <= 1


@pytest.mark.parametrize(
    "models",
    [
        ["exponential-decay", "quadratic"],
        ["a+b*x", "a+b*x^2+c*x^3"],  # the same names, but not the same terms
        ["linear", "exponential-plateau"],  # only as a limit
        ["a*EXP(-k*x)", "a*EXP(-k*x)+c; c>0.5"],  # a bound excludes the simpler model
        ["a*EXP(-k*x)", "a*EXP(-k*x)+c+IF(x>9,0.1,0)"],  # the two differ only on some rows
        ["exponential-decay", "power-law"],
    ],
)
def test_models_that_are_not_nested_get_no_p_value(models):
    found = rows(models).values()
    assert all(row.fit for row in found)
    assert [row.f_test for row in found] == [None, None]


def test_every_model_is_fitted_to_the_same_rows():
    data = {"t": X, "z": np.where(X > 9, np.nan, X**2), "y": Y}
    found = rows(["a+b*t", "a+b*z"], data, None)
    assert [row.fit.statistics.rows for row in found.values()] == [18, 18]


def test_a_failure_is_one_rows_message():
    found = rows(["a*LN(x-5)", "5pl", "gausian", "linear; seed=1", "linear"], X[:6], Y[:6])
    assert next(iter(found)) == "linear"
    assert found.pop("linear").weight == 1
    assert all(row.fit is None and math.isnan(row.weight) for row in found.values())
    messages = ("undefined in row 1", "AICc needs 8", "Did you mean gaussian", "same for every")
    assert all(part in row.message for part, row in zip(messages, found.values(), strict=True))


def test_rounding_does_not_decide_between_exact_fits():
    assert list(rows("cubic, quadratic, linear", y=3 * X + 1)) == ["linear", "quadratic", "cubic"]


def test_options_apply_to_the_models_that_have_the_parameter():
    found = rows(["linear", "quadratic"], options="c2=0.1", bounds={"slope": (0, None)})
    assert found["quadratic; c2=0.1"].parameters == 2
    assert found["linear"].fit.params["slope"] == 0


@pytest.mark.parametrize(
    ("models", "keywords", "message"),
    [
        (["linear"], {"loss": "huber"}, "takes no other loss"),
        (["linear"], {"by": X > 5}, "by= and shared= do not apply"),
        (["linear"], {"shared": "slope"}, "by= and shared= do not apply"),
        (["linear"], {"fixed": {"slop": 1}}, "Did you mean slope"),
        (["a*LN(-x)"], {}, "No model could be ranked"),
        ([], {}, "empty"),
    ],
)
def test_what_cannot_be_compared_is_refused(models, keywords, message):
    with pytest.raises(sfa_xl.SfaError, match=message):
        sfa_xl.compare(models, X, Y, **keywords)


def test_several_responses_are_never_ranked_together():
    with pytest.raises(sfa_xl.SfaError, match="one y column"):
        sfa_xl.compare(["linear"], X, {"a": Y, "b": Y})
    found = rows(["u = a*x", "v = a*x"], {"x": X, "u": Y, "v": 2 * Y}, None)
    assert "cannot be compared" in found["v = a*x"].message


def test_the_default_is_each_distinct_model_of_the_catalogue():
    jobs = prepare_candidates(None, table_from_python({"power": X}, Y)).jobs
    distinct = [name for name, each in catalogue().items() if not (each.same_as or each.is_share)]
    assert list(jobs) == [name for name in distinct if "I/" not in catalogue()[name].formula]
    assert "ld50" in prepare_candidates(None, table_from_python(X, X > 3), "loss=binomial").jobs
    inhibited = table_from_python({"S": X, "I": X[::-1]}, Y)
    assert "competitive-inhibition" in prepare_candidates(None, inhibited).jobs
