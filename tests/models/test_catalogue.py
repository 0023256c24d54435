"""The named models, and names in place of formulas."""

import math
from dataclasses import replace

import needs
import numpy as np
import pytest

import sfa_xl
from sfa_xl.cli import main
from sfa_xl.data import table_from_python
from sfa_xl.fitting import prepare
from sfa_xl.formula import names_in, parse
from sfa_xl.models import FormulaModel, _catalogue, catalogue, find_model
from sfa_xl.models._catalogue_page import with_table
from sfa_xl.options import READERS

TIME, SPECTRUM = np.linspace(0, 24, 40), np.linspace(400, 700, 80)
DOSE = np.array([0, *np.geomspace(1e-9, 1e-4, 35)])
CONC = np.geomspace(0.1, 200, 40)
INHIBITOR = np.tile([0, 5, 15, 50.0], 10)
CELSIUS = np.linspace(20, 90, 71)
# Every public name, with its parameters' names and the values that the data are simulated from.
TRUTH = {
    "proportional": (TIME, "slope=3"),
    "linear": (TIME, "intercept=-4 slope=3"),
    "quadratic": (TIME, "c0=5 c1=-2 c2=0.1"),
    "cubic": (TIME, "c0=5 c1=2 c2=-0.3 c3=0.01"),
    "segmented": (TIME, "y_break=10 slope1=2 x_break=9.5 slope2=-0.5"),
    "exponential-growth": (TIME, "y0=1500 k=0.12"),
    "exponential": (TIME, "y0=1500 k=0.12"),
    "half-life": (TIME, "y0=90 plateau=21 half_life=3.5"),
    "two-phase-decay": (TIME, "A1=7 k1=0.15 A2=10 k2=1.2 plateau=4"),
    "2pl": (DOSE, "ec50=3e-7 hill=-1.4"),
    "ld50": (DOSE, "log_ld50=-6.5 slope=1.4"),
    "probit": (DOSE, "slope=1.4 log_ld50=-6.5"),
    "2pl-log": (np.linspace(-9, -4, 30), "log_ec50=-6.5 hill=1.4"),
    "3pl-log": (np.linspace(-9, -4, 30), "y0=100 yinf=8 log_ec50=-6.5"),
    "ligand-depletion": (CONC, "y0=50 ysat=210 Rt=20 Kd=3"),
    "competitive-inhibition": (CONC, "Vmax=100 Km=9 Ki=7"),
    "noncompetitive-inhibition": (CONC, "Vmax=100 Km=9 Ki=7"),
    "uncompetitive-inhibition": (CONC, "Vmax=100 Km=9 Ki=7"),
    "mixed-inhibition": (CONC, "Vmax=100 Km=9 Ki=7 alpha=4"),
    "morrison": (CONC, "v0=12 Et=20 Ki_app=2"),
    "two-state-melting": (CELSIUS, "yN=-20 mN=0.03 yD=-4 mD=-0.02 dH=350 Tm=58"),
    "two-state-melting-kelvin": (CELSIUS + 273, "yN=-30 mN=0.03 yD=6 mD=-0.03 dH=350 Tm=331"),
    "chemical-denaturation": (np.linspace(0, 8, 60), "yN=100 mN=-2 yD=20 mD=1.5 m=7 Cm=3.8"),
    "exponential-rise": (TIME, "plateau=200 k=0.3"),
    "logistic": (TIME, "plateau=1e6 k=0.6 x_mid=11"),
    "gompertz": (TIME, "plateau=80 k=0.3 x_infl=8"),
    "richards": (TIME, "plateau=80 shape=2.5 k=0.7 x_infl=12"),
    "weibull-growth": (TIME, "plateau=1 scale=10 shape=2.5"),
    "von-bertalanffy": (TIME, "Linf=95 k=0.2 t0=-1.5"),
    "exponential-decay": (TIME, "y0=5e4 k=0.2"),
    "exponential-plateau": (TIME, "y0=90 plateau=21 k=0.2"),
    "biexponential": (TIME, "A1=7 k1=0.08 A2=10 k2=0.9"),
    "stretched-exponential": (TIME, "y0=3 tau=5 beta=0.6"),
    "second-order-decay": (TIME, "y0=0.02 k=15"),
    "arrhenius": (np.linspace(280, 340, 30), "A=3e8 Ea=52000"),
    "3pl": (DOSE, "y0=10 yinf=90 ec50=3e-7"),
    "4pl": (DOSE, "y0=100 yinf=8 ec50=3e-7 hill=1.4"),
    "5pl": (DOSE, "y0=0.2 yinf=3 ec50=3e-7 hill=1.6 asymmetry=0.4"),
    "4pl-log": (np.linspace(-9, -4, 30), "y0=100 yinf=8 log_ec50=-6.5 hill=1.4"),
    "boltzmann": (np.linspace(-90, 30, 30), "left=0.2 right=1 x_mid=-35 width=8"),
    "brain-cousens": (CONC, "y0=100 yinf=15 stimulation=20 scale=6 hill=2.5"),
    "michaelis-menten": (CONC, "Vmax=210 Km=6"),
    "substrate-inhibition": (CONC, "Vmax=210 Km=4 Ki=60"),
    "hill": (CONC, "Vmax=1 Khalf=26 n=2.8"),
    "one-site-binding": (CONC, "Bmax=900 Kd=3"),
    "one-site-total-binding": (CONC, "Bmax=900 Kd=3 ns=4"),
    "two-site-binding": (CONC, "Bmax1=400 Kd1=0.6 Bmax2=900 Kd2=40"),
    "langmuir": (CONC, "qmax=45 K=0.08"),
    "freundlich": (CONC, "K=4 n=2.2"),
    "sips": (CONC, "qmax=45 K=0.2 n=0.7"),
    "toth": (CONC, "qmax=45 K=0.5 n=0.6"),
    "redlich-peterson": (CONC, "K=12 a=0.7 g=0.8"),
    "bet": (np.linspace(0.005, 0.6, 30), "qm=30 C=80"),
    "gaussian": (SPECTRUM, "height=-2 position=520 sd=18 baseline=5"),
    "lorentzian": (SPECTRUM, "height=2 position=610 fwhm=30 baseline=0.5"),
    "pseudo-voigt": (SPECTRUM, "height=2 eta=0.4 position=560 fwhm=40 baseline=0.5"),
    "voigt": (SPECTRUM, "area=90 position=560 sd=12 hwhm=9 baseline=0.5"),
    "emg": (SPECTRUM, "area=90 position=500 sd=12 tau=30 baseline=0.5"),
    "lognormal-peak": (CONC, "height=9 position=5 sd=0.7 baseline=1"),
    "two-gaussians": (
        SPECTRUM,
        "height1=1 position1=490 sd1=15 height2=2 position2=570 sd2=25 baseline=0.3",
    ),
    "sine": (TIME, "amplitude=3 period=7.3 phase=-2 baseline=15"),
    "damped-sine": (TIME, "amplitude=3 k=0.1 period=5.2 phase=1 baseline=1"),
    "iv-bolus": (TIME, "C0=12 ke=0.15"),
    "oral-dose": (TIME, "A=12 ke=0.1 ka=0.9"),
    "oral-dose-lag": (TIME, "A=12 ke=0.1 lag=1.5 ka=0.7"),
    "emax": (CONC, "E0=140 Emax=-35 ec50=8"),
    "power-law": (CONC, "a=70 b=0.75"),
    "power-law-offset": (CONC, "a=7 b=-0.5 c=4"),
    "power-law-cutoff": (CONC, "a=7 b=0.8 k=0.03"),
    "logarithmic": (CONC, "a=7 b=-3"),
}
SWAPPED = {
    "two-phase-decay": "k",
    "biexponential": "k",
    "two-site-binding": "Kd",
    "two-gaussians": "position",
}
X = np.array([0.5, 1, 2, 4, 8, 16])
Y = np.array([1.9, 3.4, 5.1, 6.6, 8.1, 8.8])


def simulated(name, noise=0.003):
    x, text = TRUTH[name]
    truth = {key: float(value) for key, value in (each.split("=") for each in text.split())}
    tree = parse(catalogue()[name].formula)
    columns = {"x": x, "I": INHIBITOR} if "I" in tree.names else {"x": x}
    y = FormulaModel(tree, list(columns), list(truth)).values(
        np.array([[*truth.values()]]), columns
    )[0]
    return columns, y + np.random.default_rng(1).normal(0, noise * np.ptp(y), len(x)), truth


@pytest.mark.parametrize("name", catalogue())
def test_every_model_is_recovered_from_simulated_data(name):
    x, y, truth = simulated(name)
    fit = sfa_xl.fit(name, x, y)
    found, errors = fit.params, fit.stderr
    assert list(found) == list(truth)
    if name in SWAPPED and found[SWAPPED[name] + "1"] > found[SWAPPED[name] + "2"]:
        swap = str.maketrans("12", "21")
        found, errors = ({k.translate(swap): v for k, v in d.items()} for d in (found, errors))
    for key, value in truth.items():
        assert found[key] == pytest.approx(value, rel=0.1)
        assert abs(found[key] - value) < 4 * errors[key]
    assert fit.confirmed


def test_the_entries_are_complete_and_no_spelling_is_ambiguous():
    assert set(TRUTH) == set(catalogue())
    for model in catalogue().values():
        names = names_in(parse(model.formula))
        assert [name for name in names if name not in ("x", "I")] == list(model.parameters)
        assert not {name.lower() for name in model.parameters} & set(READERS)
        assert all(find_model(name) is model for name in (model.name, *model.aliases))


@pytest.mark.parametrize("name", [name for name, each in catalogue().items() if each.same_as])
def test_a_copy_draws_the_same_curve_as_its_original(name):
    x, y, _ = simulated(name)
    original = sfa_xl.fit(catalogue()[name].same_as, x, y)
    assert sfa_xl.fit(name, x, y).sse == pytest.approx(original.sse, rel=1e-7)


def job(model, columns=None, options="", **keywords):
    return prepare(model, table_from_python(columns or {"x": X, "y": Y}, None), options, **keywords)


@pytest.mark.parametrize(
    "text",
    ["Michaelis-Menten", "michaelis menten", "MICHAELIS_MENTEN", "Michaelis–Menten", "=monod"],
)
def test_names_are_forgiving(text):
    assert job(text).understood == "y = Vmax*x/(Km+x)"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("IC50", "4pl"),
        ("standard curve", "4pl"),
        ("logIC50", "4pl-log"),
        ("log(inhibitor) vs. response -- Variable slope (four parameters)", "4pl-log"),
        ("[Agonist] vs. response (three parameters)", "3pl"),
        ("y = Sigmoidal, 4PL, X is log(concentration)", "4pl-log"),
        ("One site -- Specific binding", "one-site-binding"),
        ("3-gaussians", "3-gaussians"),
        ("three Gaussians", "3-gaussians"),
        ("gaussians-5", "5-gaussians"),
        ("4 Lorentzian peaks", "4-lorentzians"),
        ("Sum of two Gaussians", "two-gaussians"),
        ("3 peaks", "3-gaussians"),
        ("1 lorentzian", "lorentzian"),
        ("24 pseudo-voigts", "24-pseudo-voigts"),
    ],
)
def test_the_words_that_people_type(text, name):
    x = np.linspace(1, 9, 120)
    assert job(text, {"x": x, "y": np.sin(x)}).source.startswith(f"{name} (catalogue):")


def test_every_alias_is_read_as_its_model():
    columns = {"x": CONC, "I": INHIBITOR, "y": np.sin(CONC)}
    for model in catalogue().values():
        assert {job(alias, columns).source for alias in model.aliases} <= {model.source()}


@pytest.mark.parametrize(
    ("name", "count"), [("gaussian", 3), ("gaussian", 5), ("lorentzian", 4), ("pseudo-voigt", 3)]
)
def test_any_number_of_peaks_is_found(name, count):
    x, positions = np.linspace(400, 700, 240), np.linspace(450, 650, count)
    peak = FormulaModel(
        parse(catalogue()[name].formula),
        ["x"],
        ["position", "height", "sd", "fwhm", "eta", "baseline"],
    )
    rows = np.array([[at, 1 + n % 3, 9, 22, 0.4, 0.1] for n, at in enumerate(positions)])
    y = peak.values(rows, {"x": x}).sum(axis=0) + np.random.default_rng(1).normal(0, 0.01, len(x))
    found = sfa_xl.fit(f"{count} {name}s", x, y).params
    fitted = sorted(found[f"position{n + 1}"] for n in range(count))
    assert fitted == pytest.approx(positions, abs=0.5)


def test_a_name_may_have_a_left_side():
    columns = {"rate": Y, "conc": X}
    assert job("rate = 4PL", columns).inputs == {"x": "conc"}


@pytest.mark.parametrize("columns", [("Km", "Vmax"), ("km", "v"), ("Vmax (mM)", "hill")])
def test_no_column_is_taken_for_a_parameter(columns):
    found = job("michaelis-menten", dict(zip(columns, (X, Y), strict=True)))
    assert (found.inputs, found.model.parameters) == ({"x": columns[0]}, ("Vmax", "Km"))


def test_a_valid_formula_keeps_its_meaning():
    columns = {"power": X, "y": Y}
    assert job("power-law", columns).model.parameters == ("law",)
    assert job("half-life", {"life": X, "y": Y}).model.parameters == ("half",)
    assert job("power_law", columns).model.parameters == ("a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("michealis-menten", "Did you mean michaelis-menten"),
        ("4lp", "Did you mean 4pl"),
        ("decay", "exponential-decay"),
        ("pseudo-voigts", "how many peaks there are, from 1 to 24, as in 3-pseudo-voigts"),
        ("34 gaussians", "from 1 to 33"),
        ("2x", r"write 2\*x"),
    ],
)
def test_a_slip_gets_a_suggestion(text, message):
    with pytest.raises(sfa_xl.SfaError, match=message):
        job(text)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", (0, math.inf)),
        ("Km<5", (0, 5)),
        ("Km>-1", (-1, math.inf)),
        ("Km<-1", (-math.inf, -1)),
        ("Km>-inf", None),
        ("Km=-0.1", None),
        ("start.Km=-0.1", None),
    ],
)
def test_the_users_bounds_and_values_win(options, expected):
    bounds = job("michaelis-menten", options=options).options.bounds
    assert (bounds.get("Km"), bounds["Vmax"]) == (expected, (0, math.inf))


def test_a_workbook_rebuilds_the_same_after_the_catalogue_changes(tmp_path, monkeypatch):
    first, second = tmp_path / "first.xlsx", tmp_path / "second.xlsx"
    sfa_xl.fit("michaelis-menten", {"Km": X}, {"Vmax": Y}, "Km>-inf").save(first)
    changed = replace(catalogue()["michaelis-menten"], formula="Vmax*x+Km")
    monkeypatch.setattr(_catalogue, "catalogue", lambda: {**catalogue(), changed.name: changed})
    assert job("michaelis-menten").understood == "y = Vmax*x+Km"
    assert main(["rebuild", str(first), "-o", str(second)]) == 0
    assert first.read_bytes() == second.read_bytes()


def test_the_command_lists_and_explains(capsys):
    assert main(["models"]) == 0
    listing = capsys.readouterr().out
    assert all(f"  {name} " in listing for name in catalogue())
    assert main(["models", "Pseudo Voigt"]) == 0
    assert "0<eta<1   Lorentzian share" in capsys.readouterr().out
    assert main(["models", "gausian"]) == 2
    assert "Did you mean gaussian?" in capsys.readouterr().err


def test_the_manuals_table_is_current():
    page = (needs.ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    assert page == with_table(page), "run: python -m sfa_xl.models._catalogue_page docs/models.md"


@pytest.mark.parametrize("name", ["4pl", "5pl", "hill"])
def test_negative_log_doses_are_sent_to_the_model_for_them(name):
    logs = np.log10(DOSE[1:])
    y = 100 / (1 + 10 ** (logs + 7))
    for seed in range(4):
        with pytest.raises(sfa_xl.SfaError, match="use the model 4pl-log"):
            sfa_xl.fit(name, logs, y, seed=seed)
    assert sfa_xl.fit("4pl-log", logs, y).params["log_ec50"] == pytest.approx(-7)


@pytest.mark.parametrize(
    ("name", "header", "x", "advised"),
    [
        ("3pl", "dose", [-9, -8, -7, -6], "4pl-log"),
        ("4pl", "log[nM]", [0, 1, 2, 3], "4pl-log"),
        ("4pl", "LogDose", [0, 1, 2, 3], "4pl-log"),
        ("4pl-log", "dose", [0, 1, 30, 1000], "4pl"),
        ("4pl", "analog", [0, 1, 2, 3], None),
        ("4pl-log", "dose", [0.001, 1, 2, 3], None),
    ],
)
def test_a_note_says_when_the_doses_seem_to_be_on_the_other_scale(name, header, x, advised):
    notes = prepare(name, table_from_python({header: x}, [9, 7, 3, 1])).notes
    assert [note.split()[-1] for note in notes[1:]] == ([f"{advised}."] if advised else [])
