"""LibreOffice calculates our cell formulas, and agrees with our evaluator."""

import itertools
import re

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
    if function.in_excel and not re.match(r"IM|COMPLEX|BESSEL|BETA|LOGNORM|.*INV", name)
    for count in range(function.least, min(function.most, len(NAMES)) + 1)
]
TRAPS = [
    *("-(x-m)^2", "-x^2", "EXP(-(x-m)^2/h)", "0^h", "x^h", "2^-x", "(x^2)^h", "h^(m^2)", "(-2)^2"),
    *("x-(m-h)", "x/(m*h)", "x/m/h", "x--m", "5%*x", "e^x", "1e-20*x", "(x<m)<h", "MAX(x<m,0.5)"),
    *(f"{name}({size}*x)" for name in ("EXPM1", "LOG1P") for size in ("1e-17", "3e-5", "1e-3")),
    *(f"h*(x{test}m)" for test in COMPARISONS),
    *("NORM.INV(h/4,x,m)", "NORM.S.INV(h/2)", "BETA.DIST(x,m,h,u,-1,4)", "BETA.DIST(h/4,m,2,u)"),
    *("IMREAL(1/(m+2j*x))", "IMAGINARY(COMPLEX(x,m)^h)", "IMABS(1-TANH(SQRT(1j*h))/(x+3j))"),
    *("IMARGUMENT(-IMCONJUGATE(EXP(1j*x)*m))", "IMREAL(LN(h+1j*x)*SINH(1j*m)*COTH(1+1j*h))"),
    *("LOGNORM.DIST(ABS(x)+h,m,h,u)", "SINC(x)", "EXPIT(x*m)", "IMREAL(TAN(x+1j)*SECH(1j+m))"),
    *("IMREAL(TANH(900+1j*h)*COSH(1j+m))", *(f"BESSEL{kind}(h,2)" for kind in "JYIK")),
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
        tolerance = 1e-6 if "BESSEL" in text else 1e-12  # LibreOffice's K is a short polynomial
        np.testing.assert_allclose(calculated[text], expected, rtol=tolerance, err_msg=text)
    assert (calculated["-(x-m)^2"] <= 0).all()
    assert (calculated["0^h"] == 0).all()
