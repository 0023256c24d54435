"""LibreOffice calculates our cell formulas, and agrees with our evaluator."""

import itertools

import libreoffice
import numpy as np
import pytest
from python_calamine import load_workbook

from sfa_xl.formula import COMPARISONS, FUNCTIONS, parse, to_cell_formula
from sfa_xl.models import FormulaModel
from sfa_xl.report.sheets import Formula, Row, Sheet, write_workbook

NAMES = ("x", "m", "h", "u")
POINTS = np.array(
    [
        [0.3, 0.7, 1.5, 1.0],
        [2.5, 1.25, 0.4, 0.0],
        [-0.6, 3.0, 2.0, 1.0],
        [-3.4, -0.8, 3.0, 0.0],
        [0.0, 2.0, 0.7, 1.0],
        [1.5, 1.5, 2.0, 0.0],
    ]
)
CALLS = [
    f"{name}({','.join(NAMES[:count])})"
    for name, function in FUNCTIONS.items()
    for count in range(function.least, min(function.most, len(NAMES)) + 1)
]
TRAPS = [
    *("-(x-m)^2", "-x^2", "EXP(-(x-m)^2/h)", "0^h", "x^h", "2^-x", "(x^2)^h", "h^(m^2)", "(-2)^2"),
    *("x-(m-h)", "x/(m*h)", "x/m/h", "x--m", "5%*x", "e^x", "1e-20*x", "(x<m)<h", "MAX(x<m,0.5)"),
    *(f"{name}({size}*x)" for name in ("EXPM1", "LOG1P") for size in ("1e-17", "3e-5", "1e-3")),
    *(f"h*(x{test}m)" for test in COMPARISONS),
    *("m+1e-320", "1e300/1.5e308*x", "-1.7e308/1e300*x"),
]
FORMULAS = CALLS + TRAPS


@pytest.fixture(scope="module")
def calculated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formulas")
    rows = []
    for row, (text, point) in enumerate(itertools.product(FORMULAS, POINTS.tolist()), 1):
        cells = {name: f"{letter}{row}" for name, letter in zip(NAMES, "ABCD", strict=True)}
        formula = to_cell_formula(parse(text), cells)
        rows.append(Row((*point, Formula(f'IFERROR({formula},"error")'))))
    write_workbook([Sheet("Formulas", tuple(rows))], folder / "formulas.xlsx")
    (book,) = libreoffice.convert([folder / "formulas.xlsx"], folder)
    cells = [row[-1] for row in load_workbook(book).get_sheet_by_index(0).to_python()]
    values = np.array([np.nan if cell == "error" else float(cell) for cell in cells])
    return dict(zip(FORMULAS, values.reshape(len(FORMULAS), -1), strict=True))


def test_every_function_and_operator_agrees(calculated):
    for text in FORMULAS:
        ours = FormulaModel(parse(text), (), NAMES).values(POINTS, {})[:, 0]
        assert np.isfinite(ours).sum() >= 2, f"{text} is hardly tested"
        expected = np.where(np.isfinite(ours), ours, np.nan)
        np.testing.assert_allclose(calculated[text], expected, rtol=1e-12, err_msg=text)
    assert (calculated["-(x-m)^2"] <= 0).all()
    assert (calculated["0^h"] == 0).all()
