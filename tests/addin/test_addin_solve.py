"""Solve, Put back, Refit and the funnel's buttons on a Solver sheet, in the host in memory."""

import pytest
from memory_host import MemoryHost
from saturation_sheet import SHEET, TYPED, X, Y
from solver_sheets import solver_book

import sfa_xl
from sfa_xl import SfaError
from sfa_xl.addin._registry import run_command
from sfa_xl.data import Area

STORED = "minimise J1 by changing H2:H3; "
BEST = pytest.approx(list(sfa_xl.fit(TYPED, X, Y).params.values()))


@pytest.fixture
def host(tmp_path):
    return MemoryHost.opened(solver_book(tmp_path / "a.xlsx", SHEET, "J1", "H2:H3"))


def click(host, command, *answers):
    host.answers = list(answers)
    run_command(command, host)


def held(host):
    return [row[0] for row in host.read("Sheet1", 2, 8, 2, 1)]


def test_solve_asks_before_it_writes_and_put_back_restores(host):
    click(host, "solve", STORED, "no")
    assert (host.defaults, host.told, host.active) == ([STORED], [], "Fit")
    assert "Write the values found into H2:H3" in host.prompts[-1] and held(host) == [150, 0.5]
    click(host, "solve", STORED, "yes")
    assert held(host) == BEST
    host.activate("Sheet1")
    click(host, "solve", STORED, "yes")
    host.save_and_reopen()
    host.activate("Sheet1")
    click(host, "put_back", "no")
    assert held(host) == BEST
    click(host, "put_back", "yes")
    assert (held(host), host.told) == ([150, 0.5], [])


def test_put_back_says_when_there_is_nothing_to_do_or_cells_have_changed(host):
    click(host, "put_back")
    assert "there is none here" in host.told.pop()
    click(host, "solve", STORED, "no")
    click(host, "put_back")
    assert "already hold" in host.told.pop()
    host.write("Sheet1", 2, 8, [[7]])
    click(host, "put_back", "no")
    assert "H2:H3 no longer hold what Solve found" in host.prompts[-1]


def test_with_no_stored_model_the_user_points_and_only_once(tmp_path):
    host = MemoryHost.opened(solver_book(tmp_path / "a.xlsx", SHEET))
    click(host, "solve", "Sheet1!$J$1", "$H$2,$H$3", "minimise J1 by changing H2,H3", "yes")
    assert held(host) == BEST
    host.activate("Sheet1")
    click(host, "solve")
    assert host.defaults[-2:] == ["minimise J1 by changing H2,H3; "] * 2


def test_a_slip_in_the_answer_is_asked_about_again(host):
    click(host, "solve", "J1", "minimise B2 by changing H2", STORED + "H3=0.4", "yes")
    assert "like this: minimise" in host.told[0] and "B2 has no formula" in host.told[1]
    assert held(host)[1] == 0.4


def test_cancelling_changes_nothing(host):
    host.cancels = lambda text: "Fitting" in text
    click(host, "solve", STORED, "yes")
    assert (host.sheet_names(), held(host), host.told) == (["Sheet1"], [150, 0.5], [])


def test_a_cell_that_cannot_be_written_leaves_all_as_they_were(host, monkeypatch):
    write = host.write

    def locked(sheet, row, column, cells):
        if (sheet, row, column) == ("Sheet1", 3, 8):
            raise SfaError("The sheet is protected.")
        write(sheet, row, column, cells)

    monkeypatch.setattr(host, "write", locked)
    click(host, "solve", STORED, "yes")
    assert (held(host), host.told) == ([150, 0.5], ["The sheet is protected."])


def test_refit_solves_the_copy_in_the_report(host):
    click(host, "solve", STORED, "no")
    del host.sheets["Sheet1"]
    (row,) = (row for (row, _), text in host.sheets["Settings"].items() if text == "Options")
    host.write("Settings", row, 2, [["H2<190"]])
    click(host, "refit")
    assert host.told == [] and 190 in host.sheets["Fit (2)"].values()


def test_steps_on_the_sheet_are_those_of_the_typed_formula(host):
    click(host, "new_funnel", STORED + "seed=4; generations=6")
    assert host.defaults == [STORED]
    click(host, "step")
    click(host, "run")
    typed = sfa_xl.fit(TYPED, X, Y, "method=paper; seed=4; generations=6").generations
    progress = host.read("Steps", 2, 4, 7, 2)
    assert (host.told, progress[0], held(host)) == ([], ["Generation", "Best J1"], [150, 0.5])
    assert [row[1] for row in progress[1:]] == pytest.approx([each.sse[0] for each in typed])


def test_a_typed_funnel_still_works_on_a_solver_sheet(host):
    host.selected = [Area([["x", "y"], *zip(X.tolist(), Y.tolist(), strict=True)])]
    click(host, "new_funnel", TYPED)
    assert (host.told, host.read("Steps", 2, 5, 1, 1)) == ([], [["Best SSE"]])
