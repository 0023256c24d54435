"""What is found beneath an objective, and its answers and errors, on simulated data."""

import math

import numpy as np
import pytest
from saturation_sheet import CURVE, TYPED, X, Y, table
from scipy import optimize, stats
from solver_sheets import solver_book

import sfa_xl
from sfa_xl import SfaError
from sfa_xl.cells import Request, sheet_job, solve_sheet
from sfa_xl.data import read_book


@pytest.fixture
def solve(tmp_path):
    def run(cells, objective, changing="H2:H3", options="", **model):
        cells = {f"H{row}": 1 for row in range(2, int(changing[-1]) + 1)} | cells
        path = solver_book(tmp_path / "a.xlsx", cells | {"J1": objective}, "J1", changing, **model)
        return solve_sheet(sheet_job(read_book(path), Request(options=options)))

    return run


def values(solved):
    return solved.answer.point.tolist()


def errors(solved):
    return [each.stderr for each in solved.estimates.values()]


def assert_like(solved, fit, extra=0):
    count = len(fit.params)
    assert solved.confirmed and len(values(solved)) == count + extra
    assert values(solved)[:count] == pytest.approx(list(fit.params.values()), rel=1e-6)
    assert errors(solved)[:count] == pytest.approx(list(fit.stderr.values()), rel=1e-5)


@pytest.mark.parametrize(
    ("term", "objective", "sense"),
    [
        ("=(B#-C#)^2", "=SUM(D2:D25)", "min"),
        ("=(C#-B#)*(C#-B#)", "=SQRT(AVERAGE(D:D))", "min"),
        ("=POWER(ABS(B#-C#),2)", "=COUNT(D2:D25)/2*LN(SUM(D2:D25)/COUNT(D2:D25))", "min"),
        ("=B#-C#", "=(SUMSQ(D2:D25)/22)^0.5", "min"),
        ("=-B#+C#", "=SUMPRODUCT(D2:D25,D2:D25)", "min"),
        ("=B#-C#", "{=MMULT(TRANSPOSE(D2:D25),D2:D25)}", "min"),
        ("=B#-C#", "=1-SUMSQ(D2:D25)/DEVSQ(B2:B25)", "max"),
        ("=B#-C#", "=1/SUMSQ(D2:D25)", "max"),
        ("=B#-C#", "=-12*(LN(2*PI()*SUMSQ(D2:D25)/24)+1)", "max"),
        ("=0", "=1000*SUMXMY2(B2:B25,C2:C25)+7", "min"),
        ("=0", "=SUMXMY2(B2:B25,C2:C25)", 0),
        ("=0", "=1-SUMXMY2(B2:B25,C2:C25)/DEVSQ(B2:B25)", 1),
        ("=N(D~)+(B#-C#)^2", "=D25", "min"),
        ('=IF(B#="","",IFERROR((B#-C#)^2,0))', "=SUM(D2:D99)", "min"),
        ("=(B#-$H$2+$H$2*EXP(-$H$3*A#))^2", "=SUM(D2:D25)", "min"),
    ],
)
def test_every_way_of_writing_least_squares_is_the_typed_fit(solve, term, objective, sense):
    solved = solve(table(X, Y, CURVE, term), objective, sense=sense)
    assert_like(solved, sfa_xl.fit(TYPED, X, Y))
    assert solved.answer.structure.kind == "formula" and not solved.warnings


@pytest.mark.parametrize(
    ("term", "option"),
    [
        ("=(B#-C#)^2/B#", "weights=1/y"),
        ("=((B#-C#)/B#)^2", "weights=1/y^2"),
        ("=(C#/B#-1)^2", "weights=1/y^2"),
        ("=A#*(B#-C#)*(B#-C#)", "weights=x"),
        ("=ABS(B#-C#)", "loss=absolute"),
        ("=ABS(B#-C#)/B#", "loss=absolute; weights=1/y^2"),
        ("=(B#-C#)^2/ABS(C#)", "loss=(obs-pred)^2/ABS(pred)"),
        ("=((B#-C#)/C#)^2", "loss=((obs-pred)/pred)^2"),
        ("=LN(1+(B#-C#)^2/50)", "loss=LN(1+(obs-pred)^2/50)"),
    ],
)
def test_weights_and_losses_are_those_of_the_typed_fit(solve, term, option):
    assert_like(solve(table(X, Y, CURVE, term), "=SUM(D2:D25)"), sfa_xl.fit(TYPED, X, Y, option))


@pytest.mark.parametrize("term", ["=(LN(B#)-LN(C#))^2", "=LN(C#/B#)^2"])
def test_residuals_of_logarithms(solve, term):
    fit = sfa_xl.fit(f"LN({TYPED})", X, np.log(Y))
    assert_like(solve(table(X, Y, CURVE, term), "=SUM(D2:D25)"), fit)


@pytest.mark.parametrize(
    ("term", "objective", "sense"),
    [
        ("=LN(NORM.DIST(B#,C#,$H$4,FALSE))", "=SUM(D2:D25)", "max"),
        ("=LN($H$4^2)+(B#-C#)^2/$H$4^2", "=SUM(D2:D25)", "min"),
        ("=(B#-C#)^2", "=24*LN(H4)+SUM(D2:D25)/(2*H4^2)", "min"),
    ],
)
def test_a_normal_likelihood_with_its_own_sigma(solve, term, objective, sense):
    solved = solve(table(X, Y, CURVE, term), objective, "H2:H4", sense=sense)
    fit = sfa_xl.fit(TYPED, X, Y)
    assert_like(solved, fit, extra=1)
    sigma = math.sqrt(fit.sse / 24)
    assert abs(values(solved)[2]) == pytest.approx(sigma, rel=1e-6)
    assert errors(solved)[2] == pytest.approx(sigma / math.sqrt(48), rel=1e-4)


def test_blocks_with_their_own_scatter_are_weighted_by_it(solve):
    other = np.round(200 * (1 - np.exp(-0.4 * X)) + np.random.default_rng(1).normal(0, 20, 24), 2)
    objective = "=LN(SUMXMY2(B2:B25,C2:C25))+LN(SUMXMY2(D2:D25,C2:C25))"
    solved = solve(table(X, Y, CURVE, other), objective)

    def cost(p):
        return sum(np.log(np.sum((y - p[0] * (1 - np.exp(-p[1] * X))) ** 2)) for y in (Y, other))

    best = optimize.minimize(cost, [200, 0.4], method="Nelder-Mead", tol=1e-13)
    assert values(solved) == pytest.approx(best.x, rel=1e-6) and solved.confirmed
    alone = sfa_xl.fit(TYPED, X, Y)
    assert errors(solved) == pytest.approx(list(alone.stderr.values()), rel=0.1)


def information_errors(design, weights):
    return np.sqrt(np.linalg.inv(design.T @ (design * weights[:, None])).diagonal())


LOGISTIC = "=1/(1+EXP(-($H$2+$H$3*A#)))"
DESIGN = np.column_stack([np.ones(24), X])


@pytest.mark.parametrize(
    ("trials", "term", "objective", "sense"),
    [
        (1, "=B#*LN(C#)+(1-B#)*LN(1-C#)", "=SUM(D2:D25)", "max"),
        (1, "=IF(B#=1,LN(C#),LN(1-C#))", "=-2*SUM(D2:D25)", "min"),
        (1, "=-LN(C#^B#*(1-C#)^(1-B#))", "=AVERAGE(D2:D25)", "min"),
        (1, "=B#*($H$2+$H$3*A#)-LN(1+EXP($H$2+$H$3*A#))", "=SUM(D2:D25)", "max"),
        (10, "=-2*(B#*LN(C#)+(10-B#)*LN(1-C#))", "=SUM(D2:D25)", "min"),
        (10, "=LN(BINOM.DIST(B#,10,C#,FALSE))", "=SUM(D2:D25)", "max"),
    ],
)
def test_a_binomial_likelihood_has_the_errors_of_its_information(
    solve, trials, term, objective, sense
):
    counts = np.random.default_rng(2).binomial(trials, stats.logistic.cdf(0.5 * X - 3))
    solved = solve(table(X, counts, LOGISTIC, term), objective, sense=sense)
    chance = stats.logistic.cdf(DESIGN @ values(solved))
    assert DESIGN.T @ (counts - trials * chance) == pytest.approx([0, 0], abs=1e-4)
    expected = information_errors(DESIGN, trials * chance * (1 - chance))
    assert errors(solved) == pytest.approx(expected, rel=1e-4) and solved.confirmed


@pytest.mark.parametrize(
    ("term", "sense"),
    [
        ("=B#*LN(C#)-C#-GAMMALN(B#+1)", "max"),
        ("=-LN(POISSON(B#,C#,0))", "min"),
        ("=B#*($H$2+$H$3*A#)-C#", "max"),
        ("=2*(IF(B#>0,B#*LN(B#/C#),0)-(B#-C#))", "min"),
    ],
)
def test_a_poisson_likelihood_has_the_errors_of_its_information(solve, term, sense):
    counts = np.random.default_rng(3).poisson(np.exp(0.3 * X - 0.7))
    assert counts.min() == 0
    solved = solve(table(X, counts, "=EXP($H$2+$H$3*A#)", term), "=SUM(D2:D25)", sense=sense)
    mean = np.exp(DESIGN @ values(solved))
    assert DESIGN.T @ (counts - mean) == pytest.approx([0, 0], abs=1e-4)
    assert errors(solved) == pytest.approx(information_errors(DESIGN, mean), rel=1e-4)
    assert solved.confirmed and "Poisson" in solved.criterion


def test_a_distribution_has_the_errors_of_its_curvature(solve):
    lives = np.round(np.random.default_rng(4).weibull(1.8, 40) * 3000, 1)
    solved = solve(table(lives, "=LN(WEIBULL(A#,$H$2,$H$3,FALSE))"), "=SUM(B2:B41)", sense="max")
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert values(solved) == pytest.approx([shape, scale], rel=1e-4) and solved.confirmed
    # The expected information's, which the observed one is near.
    expected = [0.7797 * shape / 40**0.5, 1.053 * scale / shape / 40**0.5]
    assert errors(solved) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("objective", "sense"), [("=RSQ(B2:B25,C2:C25)", "max"), ("=MAX(D2:D25)", "min")]
)
def test_errors_are_withheld_where_they_would_mean_nothing(solve, objective, sense):
    solved = solve(table(X, Y, CURVE, "=ABS(B#-C#)"), objective, sense=sense)
    fit = sfa_xl.fit(TYPED, X, Y)
    assert solved.job.cost(solved.answer.point) < solved.job.cost(np.array([*fit.params.values()]))
    assert np.isnan(errors(solved)).all() and "No errors are given" in solved.criterion


def test_values_that_the_objective_cannot_fix_are_warned_of(solve):
    solved = solve(table(X, Y, CURVE), "=RSQ(B2:B25,C2:C25)", sense="max")
    assert [each.code for each in solved.warnings] == ["redundant"]


def test_a_mixture_is_no_least_squares(solve):
    rng = np.random.default_rng(8)
    sample = np.round(np.append(rng.normal(20, 2, 30), rng.normal(35, 2, 30)), 2)
    density = "=LN(NORMDIST(A#,$H$2,$H$4,0)/2+NORMDIST(A#,$H$3,$H$4,0)/2)"
    solved = solve(table(sample, density), "=SUM(B2:B61)", "H2:H4", sense="max")
    means = [sample[:30].mean(), sample[30:].mean()]
    assert sorted(values(solved)[:2]) == pytest.approx(means, rel=1e-3)


def test_an_objective_that_is_no_fit(solve):
    solved = solve({"H2": -5}, "=100*(H3-H2^2)^2+(1-H2)^2")
    assert values(solved) == pytest.approx([1, 1], abs=1e-6) and solved.confirmed


def test_a_value_that_can_be_reached_is_reached(solve):
    assert values(solve({}, "=H2^3+H2", "H2", sense=1010)) == pytest.approx([10])
    reached = solve(table(X, Y, CURVE), "=SUMXMY2(B2:B25,C2:C25)", sense=5000)
    assert reached.objective == pytest.approx(5000)


def test_a_linear_program(solve):
    limits = [("A1:A2", "<=", "B1:B2")]
    cells = {"A1": "=H2+2*H3", "A2": "=3*H2+H3", "B1": 14, "B2": 12}
    solved = solve(cells, "=3*H2+4*H3", sense="max", constraints=limits, nonnegative=True)
    assert values(solved) == pytest.approx([2, 6]) and solved.confirmed
    assert "lies on the constraint A1:A2 <= B1:B2" in solved.criterion


@pytest.mark.parametrize("relation", ["=", "<="])
def test_a_fit_within_a_general_constraint(solve, relation):
    cells = table(X, Y, CURVE) | {"H5": "=H2*H3"}
    solved = solve(cells, "=SUMXMY2(B2:B25,C2:C25)", constraints=[("H5", relation, 60)])
    tied = sfa_xl.fit("a*(1-EXP(-60/a*x))", X, Y)
    assert values(solved) == pytest.approx([tied.params["a"], 60 / tied.params["a"]], rel=1e-6)
    error = tied.stderr["a"]
    assert errors(solved) == pytest.approx([error, error * 60 / tied.params["a"] ** 2], rel=1e-5)
    assert solved.confirmed and solved.charted


def test_a_constraint_that_does_not_bind_costs_nothing(solve):
    solved = solve(table(X, Y, CURVE), "=SUMXMY2(B2:B25,C2:C25)", constraints=[("H2", ">=", "H3")])
    assert_like(solved, sfa_xl.fit(TYPED, X, Y))


def test_bounds_and_fixed_values_come_from_solver_and_from_options(solve):
    cells, total = table(X, Y, CURVE) | {"G2": "Plateau", "H5": 0.3}, "=SUMXMY2(B2:B25,C2:C25)"
    assert values(solve(cells, total, constraints=[("H3", "<=", "H5")]))[1] == 0.3
    assert values(solve(cells, total, constraints=[("H3", "=", 0.5)]))[1] == 0.5
    assert values(solve(cells, total, options="Plateau=190; $h$3<0.35")) == [190, 0.35]
    half = solve(cells, "=RSQ(B2:B25,C2:C25)", options="H3=0.5; half=LN(2)/H3", sense="max")
    assert half.derived["half"].value == pytest.approx(math.log(2) / 0.5)


@pytest.mark.parametrize(
    ("objective", "model", "message"),
    [
        ("=H2+H3", {}, "J1 falls without limit"),
        ("=(H2-1)^2+H3^2", {"sense": "max"}, "J1 rises without limit"),
        ("=H2^2+H3^2", {"constraints": [("J1", "<=", -1)]}, "meet all the constraints.*J1 <= -1"),
        ("=LN(-H2^2*-1-1)+H3", {}, "error for every set of values.*J1"),
        ("=H2+H3", {"constraints": [("H2", "<=", -1)], "nonnegative": True}, "H2 would have to"),
    ],
)
def test_a_model_with_no_answer_is_explained(solve, objective, model, message):
    with pytest.raises(SfaError, match=message):
        solve({}, objective, **model)


def test_the_answer_is_never_worse_than_the_saved_values(solve):
    needle = {"H2": 12345.678, "H3": 0}
    solved = solve(needle, "=H3^2+IF(ABS(H2-12345.678)<1E-6,-5,SIN(H2))")
    assert solved.objective <= solved.saved_objective == -5
    fit = sfa_xl.fit(TYPED, X, Y)
    cells = table(X, Y, CURVE) | dict(zip(("H2", "H3"), fit.params.values(), strict=True))
    rough = solve(cells, "=SUMXMY2(B2:B25,C2:C25)", options="method=paper; generations=2")
    assert rough.objective <= rough.saved_objective


def test_a_solved_sheet_keeps_the_order_of_its_terms(solve):
    y = np.round(
        5 * np.exp(-2 * X) + 3 * np.exp(-0.2 * X) + np.random.default_rng(6).normal(0, 0.01, 24), 4
    )
    cells = table(X, y, "=$H$2*EXP(-$H$3*A#)+$H$4*EXP(-$H$5*A#)")
    a, k, b, m = values(solve(cells, "=SUMXMY2(B2:B25,C2:C25)", "H2:H5"))
    swapped = {f"H{row}": round(value, 5) for row, value in enumerate((b, m, a, k), 2)}
    again = solve(cells | swapped, "=SUMXMY2(B2:B25,C2:C25)", "H2:H5")
    assert values(again) == pytest.approx([b, m, a, k], rel=1e-5) and again.confirmed


def test_an_answer_is_one_that_the_sheet_can_calculate(solve):
    """The typed formula would go on to where EXP overflows, which a sheet shows as #NUM!."""
    cells = table(X, (X > 6) * 1.0, "=1/(1+EXP(-$H$2*(A#-$H$3)))")
    assert solve(cells, "=SUMXMY2(B2:B25,C2:C25)").objective < 1e-12


# Structure


def test_curves_side_by_side_share_a_parameter(solve):
    other = np.round(80 * (1 - np.exp(-0.4 * X)) + np.random.default_rng(1).normal(0, 4, 24), 2)
    cells = table(X, Y, CURVE, other, CURVE.replace("$H$2", "$H$4"))
    solved = solve(cells, "=SUMXMY2(B2:B25,C2:C25)+SUMXMY2(D2:D25,E2:E25)", "H2:H4")
    both = {"x": np.tile(X, 2), "g": np.repeat([0, 1], 24)}
    fit = sfa_xl.fit("(1-g)*a*(1-EXP(-b*x))+g*c*(1-EXP(-b*x))", both, np.append(Y, other))
    assert_like(solved, fit)
    assert solved.answer.structure.kind == "formulas"


def test_a_recurrence_that_reads_a_column(solve):
    catch, stock = np.round(40 + 35 * np.sin(np.arange(24) / 4), 1), [900.0]
    for each in catch[:-1]:
        stock.append(stock[-1] + 0.3 * stock[-1] * (1 - stock[-1] / 900) - each)
    index = np.round(
        0.002 * np.array(stock) * np.exp(np.random.default_rng(6).normal(0, 0.02, 24)), 4
    )
    step = "=D~+$H$2*D~*(1-D~/$H$3)-B~"
    cells = table(1990 + np.arange(24), catch, index, step, "=(C#-$H$4*D#)^2") | {"D2": "=H3"}
    cells |= {"A1": "Year", "B1": "Catch (t)", "C1": "Index", "D1": "Stock"}
    solved = solve(cells | {"G2": "r", "G3": "K =", "G4": "q"}, "=SUM(E2:E25)", "H2:H4")
    typed = "B(t+1) = B + r*B*(1-B/K) - c(t); B(0) = K; y = q*B"
    assert_like(solved, sfa_xl.fit(typed, {"t": np.arange(24), "c": catch}, index))
    assert solved.understood == (
        "Stock(Year) = Stock(Year-1)+r*Stock(Year-1)*(1-Stock(Year-1)/K)-Catch(Year); "
        "Stock(1990) = K; Index = q*Stock(Year)"
    )


def test_two_states_with_readings_looked_up_at_some_steps(solve):
    well, ill = [999.0], [1.0]
    for _ in range(99):
        new = 0.5 * 0.0006 * well[-1] * ill[-1]
        well, ill = [*well, well[-1] - new], [*ill, ill[-1] + new - 0.5 * 0.15 * ill[-1]]
    steps = ("=B~-(A#-A~)*$H$2*B~*C~", "=C~+(A#-A~)*($H$2*B~*C~-$H$3*C~)")
    cells = table(np.arange(100) / 2, *steps) | {"B2": 999, "C2": 1}
    for row, day in enumerate(range(5, 50, 4), 2):
        cells |= {f"L{row}": day, f"M{row}": ill[2 * day], f"N{row}": f"=VLOOKUP(L{row},A:C,3,0)"}
    solved = solve(cells, "=SUMXMY2(M2:M13,N2:N13)")
    assert values(solved) == pytest.approx([0.0006, 0.15]) and solved.confirmed
    assert solved.answer.structure.kind == "recurrence"


def test_a_running_sum_is_calculated_cell_by_cell(solve):
    sales = [0.0]
    for _ in range(24):
        sales.append((0.01 + 0.4 * sum(sales) / 500) * (500 - sum(sales)))
    cells = table(X, sales[1:], "=($H$2+$H$3*SUM(C$1:C~)/$H$4)*($H$4-SUM(C$1:C~))")
    solved = solve(cells, "=SUMXMY2(B2:B25,C2:C25)", "H2:H4")
    assert values(solved) == pytest.approx([0.01, 0.4, 500]) and solved.confirmed
    assert solved.answer.structure.kind == "cells"


def test_a_parameter_for_every_row_and_column(tmp_path):
    rng = np.random.default_rng(0)
    years, ages = rng.normal(3, 1, 30), rng.normal(0, 1, 4)
    cells = {f"{letter}1": 1 for letter in "BCDE"}
    for row, level in enumerate(years, 2):
        cells[f"A{row}"] = 1
        for letter, beside, effect in zip("BCDEF", "GHIJK", [*ages, 0], strict=True):
            cells[f"{letter}{row}"] = f"=EXP($A{row}+{letter}$1)"
            cells[f"{beside}{row}"] = math.exp(level + effect)
    cells["M1"] = "=SUMXMY2(B2:F31,G2:K31)"
    solution = sfa_xl.solve(solver_book(tmp_path / "a.xlsx", cells, "M1", "A2:A31,B1:E1"))
    assert list(solution.params.values()) == pytest.approx([*years, *ages]) and solution.confirmed
