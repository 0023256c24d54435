"""Poisson and binomial likelihoods, with statsmodels' GLM as the oracle. The data is simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from local_fits import codes
from reading import refusal
from scipy import optimize, stats

import sfa_xl

FAMILIES, LINKS = sm.families, sm.families.links
X, TOTAL = np.repeat(np.linspace(0.2, 3, 8), 2), np.tile([20, 35], 8)
RNG = np.random.default_rng(0)
COUNTS, DEAD = RNG.poisson(np.exp(X - 0.5)), RNG.binomial(TOTAL, stats.logistic.cdf(2 * X - 3))
POISSON, BINOMIAL = "loss=poisson", "loss=binomial; trials=n"
GLMS = [
    ("EXP(a+b*x)", FAMILIES.Poisson()),
    ("EXPIT(a+b*x)", FAMILIES.Binomial()),
    ("NORM.S.DIST(a+b*x,TRUE)", FAMILIES.Binomial(LINKS.Probit())),
    ("1-EXP(-EXP(a+b*x))", FAMILIES.Binomial(LINKS.CLogLog())),
]


def ours(model, is_binomial, options=""):
    data = {"x": X, "n": TOTAL, "y": DEAD} if is_binomial else {"x": X, "y": COUNTS}
    return sfa_xl.fit(f"{model}; {BINOMIAL if is_binomial else POISSON}; {options}", data)


def glm(family, columns=None, offset=None, **keywords):
    y = np.c_[DEAD, TOTAL - DEAD] if isinstance(family, FAMILIES.Binomial) else COUNTS
    columns = sm.add_constant(X) if columns is None else columns
    return sm.GLM(y, columns, family, offset=offset).fit(tol=1e-14, **keywords)


@pytest.mark.parametrize(("model", "family"), GLMS, ids=[each[0] for each in GLMS])
def test_every_figure_is_that_of_a_glm(model, family):
    fit, wanted = ours(model, isinstance(family, FAMILIES.Binomial)), glm(family)
    figures, band = fit.statistics, fit.band(X, "confidence")
    for found, expected in [
        (list(fit.params.values()), wanted.params),
        (list(fit.stderr.values()), wanted.bse),
        (np.array(list(fit.interval().values())), wanted.conf_int()),
        ([figures.deviance, figures.aic], [wanted.deviance, wanted.aic]),
        (figures.log_likelihood, wanted.llf),
        (figures.dispersion, wanted.pearson_chi2 / wanted.df_resid),
        (figures.r_squared, 1 - wanted.deviance / wanted.null_deviance),
        (fit.scaled_residuals, wanted.resid_deviance),
        (np.c_[band.lower, band.upper], wanted.get_prediction().conf_int()),
    ]:
        assert found == pytest.approx(expected, rel=1e-5)
    assert fit.confirmed and not fit.warnings


def test_a_profile_interval_is_where_the_deviance_has_risen_by_chi_squared():
    family = FAMILIES.Binomial()
    for limit in ours("EXPIT(a+b*x)", True).interval(kind="profile")["b"]:
        held = glm(family, np.ones(len(X)), offset=limit * X)
        assert held.deviance - glm(family).deviance == pytest.approx(3.8415, rel=1e-3)


@pytest.mark.parametrize(("model", "at"), [("EXPIT(a+b*LN(x))", 1), ("ld50", 1), ("probit", 2)])
def test_the_ld50_has_fiellers_interval_however_the_model_is_written(model, at):
    wanted, found = glm(GLMS[at][1], sm.add_constant(np.log(X))), ours(model, True).inverse(0.5)
    (a, b), v, z = wanted.params, wanted.cov_params(), stats.norm.ppf(0.975)
    fieller = np.roots(
        [b * b - z * z * v[1, 1], 2 * (a * b - z * z * v[0, 1]), a * a - z * z * v[0, 0]]
    )
    assert np.log([found.lower, found.x, found.upper]) == pytest.approx(
        [min(fieller), -a / b, max(fieller)]
    )


def test_overdispersion_is_warned_of_and_its_remedy_widens_the_errors():
    data = {"x": X, "y": 9 * COUNTS}
    assert "overdispersion" in codes(sfa_xl.fit("EXP(a+b*x); loss=poisson", data))
    quasi = sfa_xl.fit("EXP(a+b*x); loss=quasipoisson", data)
    assert list(quasi.stderr.values()) == pytest.approx(glm(FAMILIES.Poisson(), scale="X2").bse)
    assert np.isnan(quasi.statistics.aic)


def test_the_mean_stays_possible_and_slides_along_its_limit():
    x = np.linspace(2, 8, 25)
    y = np.array([*[0] * 7, 1, 0, 0, 3, 6, 5, 9, 8, 7, 1, 18, 7, 14, 13, 12, 14, 13, 19])
    fit = sfa_xl.fit("c+a*x; loss=poisson", x, y)
    slope = y.sum() / (x - 2).sum()  # of the likeliest line that starts at 0
    assert dict(fit.params) == pytest.approx({"c": -2 * slope, "a": slope}, rel=1e-4)
    assert fit.predict(x).min() >= 0 and "at_bound" in codes(fit)


def test_no_natural_deaths_is_exactly_0_with_an_upper_limit():
    dose, dead = np.array([0, 1, 2, 4, 8, 16.0]), np.array([0, 0, 5, 15, 29, 39])
    fit = sfa_xl.fit("c+(1-c)/(1+(e/x)^b); loss=binomial; trials=40", dose, dead)
    assert fit.params["c"] == 0 and "at_bound" in codes(fit)

    def deviance(c):
        return sfa_xl.fit(f"c+(1-c)/(1+(e/x)^b); loss=binomial; trials=40; c={c}", dose, dead).sse

    limit = optimize.brentq(lambda c: deviance(c) - fit.sse - 3.8415, 1e-4, 0.2, rtol=1e-4)
    assert fit.interval(kind="profile")["c"] == pytest.approx((0, limit), rel=1e-2, abs=1e-9)


def test_a_control_that_cannot_die_is_no_degree_of_freedom():
    data = {"x": np.append(X, 0), "n": np.append(TOTAL, 20), "y": np.append(DEAD, 0)}
    fit, dosed = (sfa_xl.fit(f"ld50; loss=quasibinomial; trials=n; {w}", data) for w in ("", "x>0"))
    assert dict(fit.stderr) == pytest.approx(dict(dosed.stderr))
    assert [row.dof for row in fit.anova[:2]] == [row.dof for row in dosed.anova[:2]]


def test_all_or_nothing_is_no_bound_and_has_no_errors():
    fit = sfa_xl.fit("ld50; loss=binomial; trials=5", [1, 3, 10, 30, 100], [0, 0, 0, 5, 5])
    assert "at_bound" not in codes(fit) and np.isnan(list(fit.stderr.values())).all()


@pytest.mark.parametrize("options", ["trials=No. treated", "y=Dead; trials=Dead+Alive; x=Dose"])
def test_the_totals_are_named_as_the_table_has_them(options):
    totals = {"No. treated": TOTAL} if "No." in options else {"Alive": TOTAL - DEAD}
    fit = sfa_xl.fit(f"ld50; loss=binomial; {options}", {"Dose (mg)": X, **totals, "Dead": DEAD})
    assert fit.sse == pytest.approx(ours("ld50", True).sse)


@pytest.mark.parametrize(
    ("model", "header", "words"),
    [
        ("ld50; loss=binomial; trials=n", "Dead (%)", "headed as a percentage"),
        ("Dead = n*EXPIT(a+b*x); loss=binomial; trials=n", "Dead", "Leave the factor n out"),
        ("ld50; y=Dead", "Dead", "add loss=binomial"),
        ("ld50; loss=binomial; trials=n", "Dead", "Row 1 has a count"),
    ],
)
def test_a_slip_about_shares_and_counts_is_named(model, header, words):
    assert words in refusal(sfa_xl.fit, model, {"x": X - X[0], "n": TOTAL + 1, header: DEAD + 1})


def test_groups_differ_by_a_likelihood_ratio_test():
    group = np.tile([0.0, 1], 8)
    data = {"x": X, "y": COUNTS, "g": group}
    fits = sfa_xl.fit("EXP(a+b*x); loss=poisson; by=g; shared=a; differ=b", data)
    apart = glm(FAMILIES.Poisson(), np.c_[np.ones(len(X)), X, X * group])
    wanted = stats.chi2.sf(glm(FAMILIES.Poisson()).deviance - apart.deviance, 1)
    assert fits.differences[0].p == pytest.approx(wanted, rel=1e-5)
    assert fits.differences[0].difference == pytest.approx(apart.params[2], rel=1e-5)


def test_links_are_ranked_by_their_likelihoods():
    data = {"x": X, "n": TOTAL, "y": DEAD}
    ranked = sfa_xl.compare([model for model, _ in GLMS[1:]], data, options=BINOMIAL)
    wanted = sorted(glm(family).aic for _, family in GLMS[1:])
    assert [row.fit.statistics.aic for row in ranked] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("options", "y", "words"),
    [
        ("loss=poisson", -DEAD, "negative"),
        ("loss=binomial", DEAD, "trials="),
        ("loss=binomial; trials=5", DEAD, "row"),
        ("loss=binomial; trials=n", DEAD + 0.5, "whole"),
        ("loss=quasibinomial; trials=n", DEAD / TOTAL, "look like shares"),
        ("trials=n", DEAD, "loss=binomial"),
        ("loss=poisson; weights=1/x", DEAD, "weights="),
        ("loss=poisson; sigma=1; sigma_x=1", DEAD, "sigma"),
    ],
)
def test_what_is_no_count_is_refused_by_name(options, y, words):
    data = {"x": X, "n": TOTAL, "y": y}
    assert words in refusal(sfa_xl.fit, f"y = EXPIT(a+b*x); {options}", data)
