"""Implicit models, transformed responses and complex arithmetic. The data is simulated."""

import numpy as np
import pytest
from local_fits import noise
from reading import refusal
from scipy import special, stats

import sfa_xl

T = np.linspace(0, 12, 30)
S = 2 * special.lambertw(2.5 * np.exp((5 - 0.8 * T) / 2)).real + noise(30, 0.01)
Y = np.exp(1 - 0.3 * T + noise(30, 0.1))
F = np.geomspace(0.1, 1e4, 30)
Z = 5 + 40 / (1 + 2j * np.pi * F * 0.004) + noise(30, 0.1) + 1j * noise(30, 0.1, 1)
SPECTRUM = {"f": F, "Zr": Z.real, "Zi": Z.imag}


def assert_same_fit(fit, wanted):
    for name, value in wanted.params.items():
        assert fit.params[name] == pytest.approx(value, rel=1e-6)
        assert fit.stderr[name] == pytest.approx(wanted.stderr[name], rel=1e-5)
    assert fit.sse == pytest.approx(wanted.sse) and fit.confirmed


@pytest.mark.parametrize("model", ["S = S0-V*t+K*LN(S0/S)", "V*t = S0-S+K*LN(S0/S); y=S"])
def test_an_implicit_model_is_its_explicit_solution(model):
    fit = sfa_xl.fit(model, {"t": T, "S": S})
    wanted = sfa_xl.fit("S = K*LAMBERTW(S0/K*EXP((S0-V*t)/K))", {"t": T, "S": S})
    assert_same_fit(fit, wanted)
    assert fit.band([1.1, 15]).upper == pytest.approx(wanted.band([1.1, 15]).upper, rel=1e-5)
    assert fit.inverse(2.5).lower == pytest.approx(wanted.inverse(2.5).lower, rel=1e-5)


@pytest.mark.parametrize("options", ["", "y=S", "y=[S (uM)]"])
def test_the_response_is_found_under_a_header_with_a_unit(options):
    fit = sfa_xl.fit("V*t = S0-S+K*LN(S0/S)", {"t (min)": T, "S (uM)": S}, options=options)
    assert dict(fit.params) == pytest.approx({"S0": 5, "K": 2, "V": 0.8}, rel=0.03)


def test_each_row_takes_the_branch_nearest_its_reading():
    y = np.resize([1, -1], 30) * np.sqrt(3 * T + 2) + noise(30, 0.01)
    fit = sfa_xl.fit("y^2+0*a = a*x+b", T, y)
    assert_same_fit(fit, sfa_xl.fit("SQRT(a*x+b)", T, np.abs(y)))


@pytest.mark.parametrize("model", ["y = a*y+b*x+c", "y = y+a*(y-b*x-c)", "a*y+b*x+c = 0"])
def test_the_identity_is_never_the_answer(model):
    y = 2 * T + 1 + noise(30, 0.3)
    assert sfa_xl.fit(model, T, y).sse == pytest.approx(sfa_xl.fit("b*x+c", T, y).sse)
    assert "identity" in refusal(sfa_xl.fit, "y = a*y+b*x; a=1; b=0", T, y)


def test_a_transformed_response_is_fitted_on_its_scale_and_predicted_as_itself():
    fit, line = sfa_xl.fit("LN(y) = a+b*x", T, Y), stats.linregress(T, np.log(Y))
    assert [fit.params["b"], fit.stderr["b"]] == pytest.approx([line.slope, line.stderr])
    assert fit.statistics.r_squared == pytest.approx(line.rvalue**2)
    assert "on the scale of LN(y)" in " ".join(str(fit).split())
    on_scale = sfa_xl.fit("a+b*x", T, np.log(Y))
    band, wanted = fit.band([3.0], "prediction"), on_scale.band([3.0], "prediction")
    assert np.log([band.lower, band.upper]) == pytest.approx(np.array([wanted.lower, wanted.upper]))
    assert fit.inverse(1.0).upper == pytest.approx(on_scale.inverse(0.0).upper)


def test_models_are_ranked_only_on_one_scale():
    mixed = str(sfa_xl.compare(["LN(y) = a+b*x", "y = a*EXP(b*x)"], T, Y))
    assert "1 of 2 models were ranked" in mixed and "on different scales" in mixed
    ranked = sfa_xl.compare(["LN(y) = a+b*x^2", "LN(y) = a+b*x"], T, Y)
    assert ranked[0].fit.sse == pytest.approx(sfa_xl.fit("a+b*x", T, np.log(Y)).sse)


def test_a_reading_that_has_no_transform_is_named():
    assert "row 4" in refusal(sfa_xl.fit, "LN(y) = a+b*x", T, np.where(T[3] == T, 0, Y))


@pytest.mark.parametrize(
    "model",
    [
        "Z = R0+R/(1+2j*pi*f*tau); Zr = IMREAL(Z); Zi = IMAGINARY(Z)",
        "Z = R0+R/(1+2j*pi*f*tau); Zr = Z.real; Zi = Z.imag",
        "Z = R0+R/COMPLEX(1,2*pi*f*tau); Zr = np.real(Z); Zi = IMABS(Z)*SIN(IMARGUMENT(Z))",
    ],
)
def test_complex_arithmetic_is_its_real_algebra(model):
    real = "u = 2*pi*f*tau; Zr = R0+R/(1+u^2); Zi = -R*u/(1+u^2)"
    assert_same_fit(sfa_xl.fit(model, SPECTRUM), sfa_xl.fit(real, SPECTRUM))


def test_weights_by_the_modulus_hold_for_a_new_reading_too(tmp_path):
    model = "Z = R0+R/(1+(2j*pi*f*tau)^n); Zr = IMREAL(Z); Zi = IMAGINARY(Z)"
    fit = sfa_xl.fit(f"{model}; weights=1/(Zr^2+Zi^2)", SPECTRUM)
    new, mean = (fit.band(F, kind)["Zr"].stderr for kind in ("prediction", "confidence"))
    assert np.sqrt(new**2 - mean**2) == pytest.approx(fit.statistics.rmse * np.abs(Z))
    fit.save(tmp_path / "spectrum.xlsx")  # with no warning from NumPy about a complex power


def test_i_and_j_stay_parameters_beside_the_imaginary_unit():
    fit = sfa_xl.fit("Z = i+j/(1+2j*pi*f*tau); Zr = IMREAL(Z); Zi = IMAGINARY(Z)", SPECTRUM)
    assert dict(fit.params) == pytest.approx({"i": 5, "j": 40, "tau": 0.004}, rel=0.02)
    assert "j was read as a name" in " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("Zr = a/(1+1j*f)", "Zreal = IMREAL(Z)"),
        ("Zr = IMREAL(a/(1+j*f))", "written 1j"),
        ("Zr = IMREAL(MAX(a,1j*f))", "MAX cannot take a complex number"),
        ("dZr/df = IMREAL(1j*a); Zr(0) = 1", "complex"),
    ],
)
def test_a_complex_value_in_the_wrong_place_is_named(model, words):
    assert words in refusal(sfa_xl.fit, model, SPECTRUM)
