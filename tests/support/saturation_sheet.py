"""A small Solver sheet of simulated data: x, y, the curve and the squares in A to D, from row 2."""

import numpy as np

X = np.linspace(0.5, 12, 24)
Y = np.round(200 * (1 - np.exp(-0.4 * X)) + np.random.default_rng(5).normal(0, 4, len(X)), 2)
CURVE = "=$H$2*(1-EXP(-$H$3*A#))"
TYPED = "a*(1-EXP(-b*x))"


def table(*columns, rows=None):
    """From A2 down. A column is values, or a formula with # for its row and ~ for the one above."""
    count, cells = rows or len(columns[0]), {}
    for letter, column in zip("ABCDEFG", columns, strict=False):
        for row in range(2, count + 2):
            if isinstance(column, str):
                cells[f"{letter}{row}"] = column.replace("#", str(row)).replace("~", str(row - 1))
            else:
                cells[f"{letter}{row}"] = float(column[row - 2])
    return cells


SHEET = table(X, Y, CURVE, "=(B#-C#)^2") | {"H2": 150, "H3": 0.5, "J1": "=SUM(D2:D25)"}
