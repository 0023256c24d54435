"""Other people's Solver models, and NIST's problems as sheets, reach their best known answers."""

import json
from collections import defaultdict

import needs
import numpy as np
import problems
import pytest
from solver_sheets import STYLES, laid_out, recalculated

import sfa_xl
from benchmarks import cases
from benchmarks.layouts import located
from benchmarks.recalculating import reached

NIST = problems.names("nist")


def shared_models():
    return json.loads((needs.shared_solver_sheets() / "index.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Each model with its solution and what LibreOffice makes of that, or with its refusal."""
    needs.libreoffice()
    answers, trials, typed = {}, {}, defaultdict(dict)
    for number, model in enumerate(shared_models()):
        path = needs.SOLVER_SHEETS / model["file"]
        try:
            answers[number] = sfa_xl.solve(path, model["sheet"])
        except sfa_xl.SfaError as refusal:
            answers[number] = refusal
            continue
        # No model reads another's changing cells, so one copy of each workbook takes them all.
        for cell, value in answers[number].params.items():
            typed[path]["!".join(located(cell, model["sheet"]))] = value
        trials[number] = path, typed[path], model["sheet"]
    results = recalculated(trials.values(), tmp_path_factory.mktemp("shared"))
    return answers, dict(zip(trials, results, strict=True))


@pytest.mark.xdist_group("shared sheets")
@pytest.mark.parametrize("number", range(27))
def test_a_shared_model_reaches_its_best_within_its_constraints(solved, number):
    answers, results = solved
    model, found = shared_models()[number], answers[number]
    name = f"{model['file']}, {model['sheet']}"
    assert number in results, f"{name}: {found}"
    objective, broken = results[number]
    assert len(found.params) == model["changing"], name
    assert found.saved_objective == pytest.approx(model["saved"], rel=1e-9), name
    assert found.objective == pytest.approx(objective, rel=1e-8), name
    assert reached(objective, model), f"{name}: {objective} is short of {model['best']}"
    assert broken == [], name


@pytest.mark.parametrize(
    ("name", "style"), [(name, [*STYLES][at % len(STYLES)]) for at, name in enumerate(NIST)]
)
def test_a_nist_sheet_is_solved_from_ones_with_the_certified_errors(name, style, tmp_path):
    problem = problems.load(name)
    layout = laid_out(style, problem["model"], problem["params"], problem["data"])
    found = sfa_xl.solve(layout.save(tmp_path / "nist.xlsx"))
    case = cases.Case(
        "nist", name, problem["model"], *problems.columns(problem), {}, problem["sse"]
    )
    params = {parameter: found.params[cell] for parameter, cell in layout.parameters.items()}
    assert case.solved_by(case.point(params))
    assert found.confirmed
    assert "formula_break" not in [each.code for each in found.warnings]
    # Like terms may come in any order. Lanczos1's residuals, and so its errors, are only rounding.
    errors = np.sort([found.stderr[cell] for cell in layout.parameters.values()])
    tolerance = 0.05 if name == "nist/Lanczos1" else 1e-5
    assert errors == pytest.approx(np.sort(problem["sd"]), rel=tolerance, abs=0)
