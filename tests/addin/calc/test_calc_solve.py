"""The buttons on a Solver sheet, in a real Calc, which recalculates what they write."""

import shutil

import needs
import pytest
from calc_driver import IN_CALC

import sfa_xl

pytestmark = IN_CALC
STORED = "minimise B7 by changing B4:B6; "


def test_solve_put_back_refit_and_step(calc, tmp_path):
    path = shutil.copy(needs.ROOT / "workbooks" / "solver-sheet.xlsx", tmp_path)
    expected, book = sfa_xl.solve(path), calc.open(path)
    book.put("B4", [[1 / 3]])
    assert "Write the values found into B4:B6" in book.command("solve", STORED, "yes")
    assert (book.active_sheet(), len(book.charts("Fit"))) == ("Fit", 2)
    assert "own copy" in book.command("refit")
    book.activate("Growth")
    found = [row[0] for row in book.get("B4:B7")]
    assert found == pytest.approx([*expected.params.values(), expected.objective], rel=1e-6)
    assert "Fit (2)" in book.sheet_names()
    book.command("put_back", "yes")
    assert book.get("B4:B6") == [[1 / 3], [1], [1]]
    assert not book.command("new_funnel", STORED + "generations=40") + book.command("run")
    assert book.get("E42")[0][0] < 2 * expected.objective
    book.close()
