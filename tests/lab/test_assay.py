"""Standards, unknowns, blanks and dilutions; and weights that follow the curve."""

import needs
import numpy as np
import pytest
import reports
from lab import STANDARDS, UNKNOWNS, assay
from memory_host import MemoryHost
from scipy.optimize import least_squares

import sfa_xl
from sfa_xl.addin._registry import call_function, run_command

ROWS = assay()
ASSAY = "4pl; replicates=all; weights=1/y^2; inverse=missing"


def read_off(params, y):
    y0, yinf, ec50, hill = params.values()
    return ec50 * ((y0 - yinf) / (np.array(y) - yinf) - 1) ** (1 / hill)


def by_name(found):
    return {each["name"]: each for each in found["samples"]}


def test_samples_and_standards(lab):
    found = lab.fit(ROWS, ASSAY)
    for row, sample in zip(ROWS[-4:], found["samples"], strict=True):
        x = read_off(found["params"], row[2:])
        figures = [sample[key] for key in ("count", "mean", "sd", "cv")]
        assert sample["name"] == row[0]
        assert figures == pytest.approx(
            [2, x.mean(), x.std(ddof=1), 100 * x.std(ddof=1) / x.mean()]
        )
    assert [each["flag"] for each in found["samples"]] == ["", "", "below", "above"]
    assert [each["stated"] for each in found["standards"]] == STANDARDS[1:]
    recoveries = [100 * read_off(found["params"], r[2:]).mean() / r[1] for r in ROWS[2:-4]]
    assert [each["recovery"] for each in found["standards"]] == pytest.approx(recoveries)
    assert "lowest non-zero standard" in found["inverse"][4]["note"]


def test_a_long_table_gives_the_same_even_with_each_name_written_once(lab):
    wide = lab.fit(ROWS, ASSAY)["samples"]
    long = [
        [name, x, y] for n, x, *pair in ROWS[1:] for name, y in zip((n, None), pair, strict=True)
    ]
    assert lab.fit([["Sample", "Conc", "OD"], *long], ASSAY)["samples"] == wide


def test_a_plate_list_with_everything_written_once(lab):
    """Wells come before the names, and a name, an x and a dilution each stand for two rows."""
    expected = lab.fit(ROWS, f"{ASSAY}; blank=Blank; dilution=U2: 5")
    rows = [["Well", "Sample", "Conc", "OD", "DF"]]
    for at, (name, x, first, second) in enumerate(ROWS[1:]):
        rows += [
            [f"A{at}", name, x, first, 5 if name == "U2" else None],
            [f"B{at}", None, None, second],
        ]
    found = lab.fit(rows, f"{ASSAY}; blank=Blank")
    assert (found["params"], found["samples"]) == (expected["params"], expected["samples"])


def test_samples_may_be_numbered(lab):
    rows = [
        ROWS[0],
        *([None if r[1] is not None else 100 + n, *r[1:]] for n, r in enumerate(ROWS[1:])),
    ]
    assert list(by_name(lab.fit(rows, ASSAY))) == ["107", "108", "109", "110"]


@pytest.mark.parametrize("readings", [1, 3])
def test_a_titration_has_dilution_for_its_x(lab, readings):
    header = ["Sample", "Dilution", *(f"OD{n + 1}" for n in range(readings))]
    rows = [header, *([name, x, *[first] * readings] for name, x, first, _ in ROWS[1:])]
    found = lab.fit(rows, ASSAY)
    assert found["data"]["predictors"] == {"x": "Dilution"}
    assert by_name(found)["U1"]["mean"] == pytest.approx(UNKNOWNS["U1"], rel=0.1)


def test_one_plate_of_two(lab):
    rows = [["Plate", *ROWS[0]], *(["A", *row] for row in ROWS[1:])]
    rows += [["B", f"{name}b", x, 2 * p, 2 * q] for name, x, p, q in ROWS[1:]]
    assert "where=Plate=name" in lab.refusal(rows, f"{ASSAY}; by=Plate")
    assert (
        lab.fit(rows, f"{ASSAY}; where=Plate=A; x>=0")["samples"] == lab.fit(ROWS, ASSAY)["samples"]
    )


def test_a_reading_off_the_curve_is_flagged_and_not_averaged(lab):
    found = by_name(lab.fit([*ROWS, ["Hot", None, 1.0, 9.0], ["Cold", None, 0.0, 0.01]], ASSAY))
    assert (found["Hot"]["count"], found["Hot"]["flag"], found["Hot"]["sd"]) == (1, "above", None)
    assert found["Hot"]["note"].startswith("1 of 2 above the highest standard.")
    assert (found["Cold"]["mean"], found["Cold"]["flag"]) == (None, "below")


def test_a_starred_or_excluded_unknown_is_not_counted(lab):
    rows = [*ROWS[:-4], ["U1", None, 0.3, "0.9*"], ["U2", None, 1.5, 1.6]]
    found = lab.fit(rows, f"{ASSAY}; exclude=10[OD1]")
    assert [(each["label"], each["y"]) for each in found["inverse"]] == [("U1", 0.3), ("U2", 1.6)]
    assert "not read off: 1 of 'U1' and 1 of 'U2'." in found["data"]["notes"][-1]


@pytest.mark.parametrize("blank", ["Blank", "blank", str((ROWS[1][2] + ROWS[1][3]) / 2)])
def test_a_blank_is_taken_from_standards_and_unknowns_alike(lab, blank):
    raw, mean = lab.fit(ROWS, ASSAY), np.mean(ROWS[1][2:])
    found = lab.fit(ROWS, f"{ASSAY}; blank={blank}")
    assert found["params"]["yinf"] == pytest.approx(raw["params"]["yinf"] - mean)
    assert by_name(found)["U1"]["mean"] == pytest.approx(by_name(raw)["U1"]["mean"])
    marks = [row for row in reports.rows(lab.report, "Fit") if row[0] == "Read off the curve"]
    assert marks[-1][2] == pytest.approx(ROWS[-4][2] - mean)  # where the chart has U1
    lab.fit(ROWS, ASSAY)
    reports.edit(lab.report, settings={"blank": "Blank"})
    assert lab.rebuilt()["params"] == pytest.approx(found["params"])
    line = lab.fit(ROWS, f"proportional; replicates=all; x<=30; inverse=missing; blank={blank}")
    expected = (np.mean(ROWS[-4][2:]) - mean) / line["params"]["slope"]
    assert by_name(line)["U1"]["mean"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("column", "option", "factors"),
    [
        (None, "dilution=10", [10, 10, 10, 10]),
        (None, "dilution=1:10", [10, 10, 10, 10]),
        (None, "dilution=U1: 5, High: 2", [5, 1, 1, 2]),
        ("Dilution", "", [5, 1, 1, 20]),
        ("Dilution", "dilution=3", [3, 3, 3, 3]),
        ("Factor", "dilution=Factor", [5, 1, 1, 20]),
    ],
)
def test_dilutions(lab, column, option, factors):
    plain = lab.fit(ROWS, ASSAY)["samples"]
    cells = [column, *[None] * len(STANDARDS), 5, None, 1, "1:20"]
    rows = [[*row, cell] for row, cell in zip(ROWS, cells, strict=True)] if column else ROWS
    found = lab.fit(rows, f"{ASSAY}; {option}")["samples"]
    for one, other, factor in zip(found, plain, factors, strict=True):
        assert (one["mean"], one["cv"]) == pytest.approx((other["mean"] * factor, other["cv"]))
        assert one["flag"] == other["flag"]


def test_one_sample_at_two_dilutions_has_a_row_for_each(lab):
    rows = [[*ROWS[0], "Dilution"], *ROWS[1:-4], ["P", None, 1, 1.1, 2], ["P", None, 0.5, 0.6, 5]]
    assert list(by_name(lab.fit(rows, ASSAY))) == ["P (1 in 2)", "P (1 in 5)"]


def test_log_concentrations_are_summarised_in_plain_units(lab):
    rows = [ROWS[0], *([r[0], r[1] and np.log10(r[1]), *r[2:]] for r in ROWS[2:])]
    found = lab.fit(rows, "4pl-log; replicates=all; weights=1/y^2; inverse=missing; dilution=2")
    assert by_name(found)["U1"]["mean"] == pytest.approx(2 * UNKNOWNS["U1"], rel=0.05)
    assert found["standards"][0]["stated"] == pytest.approx(STANDARDS[1])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("blank=Water", "no reading has that name"),
        ("dilution=U9: 2", "the samples are 'U1'"),
        ("dilution=0", "above 0"),
        ("dilution=Factor", "not a column"),
    ],
)
def test_a_slip_is_refused(lab, options, said):
    assert said in lab.refusal(ROWS, f"{ASSAY}; {options}")


def test_the_way_to_the_unknowns_is_pointed_out(lab):
    assert "inverse=missing" in lab.refusal(ROWS, "4pl")
    assert "fit with inverse=missing" in lab.text(ROWS, "4pl; replicates=all")


def test_the_box_comes_back_with_the_options_that_the_table_needs():
    host = MemoryHost(ROWS, ["4pl; "])
    run_command("model:4pl", host)
    assert host.defaults == ["4pl; ", "4pl; replicates=all; inverse=missing"]


def test_the_kind_of_limits_is_said_beside_them(lab):
    assert "These are 95% prediction limits" in lab.text(ROWS, ASSAY)
    assert "confidence limits, because band=confidence" in lab.text(
        ROWS, f"{ASSAY}; band=confidence"
    )


def test_in_cells_and_in_python(lab):
    means = [each["mean"] for each in lab.fit(ROWS, ASSAY)["samples"]]
    inputs = [[r[2:] for r in ROWS], [r[:2] for r in ROWS], [["4pl; replicates=2; weights=1/y^2"]]]
    table = call_function("SFA_ASSAY", inputs)
    assert [row[0] for row in table[:5]] == ["Sample", *UNKNOWNS]
    assert reports.below(table, "Mean")[:4] == pytest.approx(means)
    fit = sfa_xl.fit(ASSAY, dict(zip(ROWS[0], zip(*ROWS[1:], strict=True), strict=True)))
    assert [each.mean for each in fit.samples] == pytest.approx(means)
    assert len(fit.standards) == len(STANDARDS) - 1


# Weights from the curve

X = np.repeat(STANDARDS, 2).astype(float)
Y = np.ravel([row[2:] for row in ROWS[1:-4]]) * np.random.default_rng(2).normal(1, 0.1, len(X))


def curve(p):
    return (p[0] - p[1]) / (1 + (X / p[2]) ** p[3]) + p[1]


@pytest.mark.parametrize(("weights", "power"), [("1/pred^2", 1), ("1/pred", 0.5)])
def test_the_weights_are_those_of_the_curve_that_they_give(weights, power):
    point = np.array([0.05, 3, 500, 1])
    for _ in range(50):
        scale = curve(point) ** power
        point = least_squares(
            lambda p, s=scale: (Y - curve(p)) / s, point, xtol=1e-14, ftol=1e-14
        ).x
    fit = sfa_xl.fit("4pl", X, Y, weights=weights)
    assert list(fit.params.values()) == pytest.approx(point, rel=1e-5)
    assert fit.confirmed
    band = fit.band(np.array([10.0, 3000.0]), "prediction")
    assert band.stderr[1] / band.stderr[0] > (band.predicted[1] / band.predicted[0]) ** power / 2
    inputs = [Y[:, None].tolist(), X[:, None].tolist(), [["4pl"]], [[f"weights={weights}"]]]
    assert reports.beside(call_function("SFA_FIT", inputs), "SSE")[0] == pytest.approx(fit.sse)


def test_shared_parameters_settle_their_own_weights():
    both = sfa_xl.fit("4pl", X, {"p": Y, "q": Y * 1.3}, shared="*", weights="1/pred^2")
    one = sfa_xl.fit("4pl", np.tile(X, 2), np.append(Y, Y * 1.3), weights="1/pred^2")
    assert dict(both["p"].params) == pytest.approx(dict(one.params), rel=1e-5)


def test_a_column_called_pred_keeps_its_meaning():
    fit = sfa_xl.fit("4pl", {"x": X, "pred": Y}, Y, weights="1/pred^2")
    assert fit.params == sfa_xl.fit("4pl", X, Y, weights="1/Y^2").params


def test_where_such_weights_have_no_meaning():
    with pytest.raises(sfa_xl.SfaError, match="A comparison needs weights that are known"):
        sfa_xl.compare(["4pl", "3pl"], X, Y, weights="1/pred^2")
    with pytest.raises(sfa_xl.SfaError, match="is inf in row 1"):
        sfa_xl.fit("proportional", X, Y, weights="1/pred^2")


@pytest.mark.parametrize("name", ["elisa-duplicates.csv", "elisa-long.csv"])
def test_the_reference_assay(lab, name):
    rows = [line.split(",") for line in needs.shared_case(name).read_text("utf-8").splitlines()]
    found = lab.fit(rows, ASSAY)
    assert found["params"]["ec50"] == pytest.approx(294.889, rel=1e-5)
    assert [each["x"] for each in found["inverse"][:2]] == pytest.approx([42.557, 40.020], rel=1e-4)
    assert by_name(found)["U4"]["flag"] == "below"
    found = lab.fit(rows, f"{ASSAY}; weights=1/pred^2")["params"]
    assert list(found.values()) == pytest.approx([0.0514738, 2.81490, 294.342, 1.12422], rel=1e-5)
