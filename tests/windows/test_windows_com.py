"""The installed add-in's VBA against its real server. test_windows_checkout.py runs this in Wine.

The VBA runs in an interpreter with a model of Excel, not in Excel. Every function and button in the
registry is tried, so a new one needs a line here only for a new kind of argument or question.
"""

import os
import re
import threading

import pytest
from pytest import approx
from reports import MODEL, A, B, X, Y

import sfa_xl
from sfa_xl.addin import _registry
from sfa_xl.addin.excel._machine import this_machine
from sfa_xl.data import CellError

pytestmark = pytest.mark.skipif(
    "EXCEL_MODEL_TYPE_LIBRARY" not in os.environ, reason="the Windows stage runs this under Wine"
)

# Simulated: y = 2x, with a wave of period 4 that leaves the slope alone.
TIMES = range(1, 17)
SAMPLES = {
    "known_x": [[float(x)] for x in TIMES],
    "known_y": [[2.0 * x + [1, 1, -1, -1][x % 4]] for x in TIMES],
    "model": [["a*x"]],
    "models": [["proportional"], ["linear"]],
    "options": [["seed=1"]],
    "new_x": [[3.5]],
    "new_y": [[7.0]],
    "generation": [[1.0]],
    "count": [[1.0]],
}
OWN_SAMPLES = {
    "SFA_ASSAY": {"known_x": [*SAMPLES["known_x"][:7], [None], *SAMPLES["known_x"][8:]]},
    "SFA_PEAKS": {"known_y": [[2.0 ** -((x - 8) ** 2 / 9)] for x in TIMES], "model": [["gauss"]]},
}
# A number that each answer must hold, worked out on paper: a slope, an SSE, a period and so on.
KNOWN = {
    **{"SFA_FIT": 2, "SFA_PARAMS": 2, "SFA_PREDICT": 7, "SFA_INVERSE": 3.5, "SFA_PERIODS": 4},
    **{"SFA_ASSAY": 17 / (2 - 8 / 1432), "SFA_PEAKS": 6},
    **dict.fromkeys(["SFA_FUNNEL", "SFA_BEST20", "SFA_STATS", "SFA_COMPARE"], 16),
}


@pytest.fixture
def excel():
    from excel_served import ServedExcel

    excel = ServedExcel(this_machine().addin)
    excel.type("A1", [["x", "y"], *zip(X, Y, strict=True)])
    return excel


def numbers(rows):
    return [cell for row in rows for cell in row if isinstance(cell, float)]


@pytest.mark.parametrize("function", _registry.FUNCTIONS, ids=lambda function: function.name)
def test_each_function_gives_the_same_numbers_over_com_as_in_python(excel, function):
    samples = SAMPLES | OWN_SAMPLES.get(function.name, {})
    grids = [samples.get(argument.name) for argument in function.arguments]
    expected = _registry.call_function(function.name, grids)
    assert numbers(expected), f"SAMPLES does not suit this function: {expected}"

    references = []
    for letter, grid in zip("DEFGHIJKLM", grids, strict=False):
        references.append(f"{letter}1:{letter}{len(grid)}" if grid else "")
        excel.type(f"{letter}1", grid or [[None]])
    shown = excel.spill(f"={function.name}({','.join(references)})", "P1")

    assert shown[0][0] == expected[0][0]
    assert numbers(shown) == numbers(expected)
    if function.name in KNOWN:
        assert approx(KNOWN[function.name]) in numbers(shown)


def test_errors_greek_and_whole_columns_cross_intact(excel):
    excel.type("A1", [["τ", "µg"]])
    table = excel.spill('=SFA_FIT(B:B,A:A,"α*(1-EXP(-β*τ))")')
    assert [row[:2] for row in table[1:3]] == [["α", approx(A)], ["β", approx(B)]]
    excel.sheet.Range("B4").Formula = "=1/0"
    assert "#DIV/0!" in excel.shown("K1")[0][0]
    assert excel.array("D1", f'=SFA_PARAMS(B2:B7,A2:A7,"{MODEL}")') == [[CellError("#VALUE!")]]


def test_an_input_that_is_not_calculated_yet_is_noticed(excel):
    excel.sheet.Range("B4").Formula = "=100+49"
    excel.uncalculated = {(4, 2)}
    assert "not yet calculated" in excel.spill(f'=SFA_FIT(B2:B7,A2:A7,"{MODEL}")')[0][0]


def everything(excel):
    return {name: excel.cells(name) for name in excel.names}


SOLVING = ("solve", "put_back")


def test_solve_writes_the_certified_values_and_put_back_restores_the_old(excel):
    excel.type("D1", [[1], [1], ["=SUMPRODUCT((B2:B7-D1*(1-EXP(-D2*A2:A7)))^2)"]])
    cells = [excel.sheet.Range(address).target for address in ("D3", "D1:D2")]
    excel.click("solve", *cells, "minimise D3 by changing D1:D2", "yes")
    assert excel.shown("D1:D2") == [[approx(A)], [approx(B)]], excel.told
    excel.click("put_back", "yes")
    assert excel.shown("D1:D2") == [[1], [1]], excel.told


@pytest.mark.parametrize(
    "command", [c for c in _registry.COMMANDS if c.name not in SOLVING], ids=lambda c: c.name
)
def test_each_button_does_its_work_without_complaint(excel, command):
    answer = f"{MODEL}; budget=2000"
    if command.group == "Funnel" and command.name != "new_funnel":
        excel.click("new_funnel", f"{MODEL}; generations=4")
        excel.click("step")
    if command.name == "refit":
        excel.click("fit", answer)
    before, state = everything(excel), excel.state
    if command.menus:
        excel.click(f"{command.name}:hill", "hill; ")
    else:
        excel.click(command.name, "linear, hill" if command.name == "rank" else answer)
    assert (excel.told, excel.state) == ([], state)
    after = everything(excel)
    assert after != before
    assert after["Sheet1"] == before["Sheet1"]
    if command.name == "self_test":
        cells = list(after["Self-test"].values())
        assert cells.count("pass") > 10
        assert "FAIL" not in cells


def test_fit_writes_the_certified_estimates(excel):
    excel.click("fit", MODEL)
    cells = numbers([excel.cells("Fit").values()])
    assert approx(A) in cells
    assert approx(B) in cells


def test_step_writes_the_papers_generation(excel):
    excel.click("new_funnel", MODEL)
    excel.click("step")
    first = sfa_xl.fit(MODEL, X, Y, method="paper").generations[0]
    assert set(first.best.flat) <= set(excel.cells(excel.book.ActiveSheet.Name).values())


@pytest.mark.parametrize(
    ("command", "answer", "words"),
    [
        ("fit", f"{MODEL}; method=annealing; budget=100000000", "curves tried"),
        ("rank", "method=annealing; budget=2500", "[3-9] of"),  # in worker processes by then
    ],
)
def test_a_tap_on_esc_cancels_and_the_next_button_works(excel, command, answer, words):
    import win32api
    import win32con
    import win32gui
    from calc_driver import wait_until

    def tap():
        while not re.search(words, str(excel.api.StatusBar)):
            win32api.Sleep(20)
        win32api.keybd_event(win32con.VK_ESCAPE, 0, 0)
        win32api.Sleep(60)
        win32api.keybd_event(win32con.VK_ESCAPE, 0, win32con.KEYEVENTF_KEYUP)

    style = win32con.WS_OVERLAPPEDWINDOW | win32con.WS_VISIBLE
    excel.window = win32gui.CreateWindow("STATIC", "Excel", style, 0, 0, 99, 99, 0, 0, 0, None)
    win32gui.SetForegroundWindow(excel.window)
    before = everything(excel), excel.state
    threading.Thread(target=tap, daemon=True).start()
    excel.click(command, answer)
    win32gui.DestroyWindow(excel.window)
    assert (everything(excel), excel.state, excel.told) == (*before, [])
    wait_until(lambda: not excel.ask_server("len(__import__('multiprocessing').active_children())"))
    excel.click("fit", MODEL)
    assert "Fit" in excel.names


def test_a_slip_is_explained(excel):
    excel.click("fit", "a*EXPP(x)")
    [message] = excel.told
    assert "Did you mean EXP" in message


def test_the_server_has_the_environment_that_excel_has(excel):
    assert "Νίκος" in os.environ["APPDATA"]
    arrived = excel.ask_server("dict(__import__('os').environ)")
    foreign = {name: value for name, value in os.environ.items() if not value.isascii()}
    assert foreign.keys() >= {"TEMP", "USERPROFILE", "USERNAME", "PATH", "ELSEWHERE"}
    for name, value in foreign.items():
        assert value in arrived[name], name  # the PATH has grown
