"""The Mac route, as far as it can run elsewhere: the VBA, a real shell, and the Python it calls."""

import datetime as dt
import importlib
import inspect
import re
import subprocess
import threading
from types import SimpleNamespace
from unittest import mock

import pytest

from sfa_xl.addin.excel._machine import this_machine
from sfa_xl.addin.excel._native import Mac, Windows, data_values
from sfa_xl.data import CellError

BOOK_NAME = 'Zoë\'s "5$" | 山田 한.xlsx'


def shell_command(script, parameters):
    """What xlwings' AppleScript would give the shell, worked out from the script's own text."""
    source = (this_machine().xlwings_folder / script).read_text(encoding="utf-8")
    names = re.search(r"set \{(.*)\} to SplitString", source)[1].split(", ")
    values = dict(zip(names, parameters.split("|"), strict=True))
    expression = re.search(r"set ShellCommand to (.*?)\n\s*try", source, re.DOTALL)[1]
    terms = re.findall(r'"((?:\\.|[^"])*)"|(\w+)', expression)
    return "".join(values[name] if name else text.replace('\\"', '"') for text, name in terms)


def test_a_click_reaches_its_command_through_a_shell(start_excel, tmp_path, monkeypatch):
    python = tmp_path / 'Zoë\'s "env" | 100% $HOME 1' / "python"
    python.parent.mkdir()
    received = tmp_path / "received"
    python.write_text(f"#!/bin/sh\nprintf '%s\\n' \"$@\" > '{received}'\n")
    python.chmod(0o755)
    excel = start_excel(python, mac=True)
    excel.book.target.name = BOOK_NAME
    excel.system.home = str(tmp_path)

    excel.click("help")

    assert "sfa-xl doctor" in excel.api.StatusBar
    [(script, handler, parameters)] = excel.system.scripts
    assert (script, handler) == (this_machine().applescript.name, "VbaHandler")
    subprocess.run(["sh", "-c", shell_command(script, parameters) + "wait"], check=True)
    arguments = received.read_text().splitlines()
    assert arguments[:2] == ["-E", "-P"]
    assert "--wb=sfa-xl.xlam" in arguments

    # The model speaks COM, not AppleScript, so from here on the Windows engine stands in.
    macros = importlib.import_module("sfa_xl.addin.excel._macros")
    app = macros.xw.App(impl=macros.xw._xlwindows.App(xl=excel.api))
    monkeypatch.setattr(macros.xw, "apps", SimpleNamespace(active=app))
    monkeypatch.setattr(macros, "Mac", Windows)
    excel.api.Workbooks.Add()
    with mock.patch("sys.path", []) as path:
        exec(arguments[arguments.index("-c") + 1].partition(";import sfa_xl")[0], {})
    assert path == []
    exec(arguments[arguments.index("-c") + 1], {})
    assert (len(excel.names), excel.told, excel.api.StatusBar) == (2, [], False)


def test_a_shells_complaint_is_shown(start_excel):
    excel = start_excel(mac=True)
    excel.system.log = "sh: python: No such file. "
    excel.click("help")
    assert excel.told == [
        "sh: python: No such file. Install sfa-xl again, or run 'sfa-xl doctor' in a terminal."
    ]
    assert excel.api.StatusBar is False


def test_a_second_click_waits_for_the_first(excel):
    macros = importlib.import_module("sfa_xl.addin.excel._macros")
    order = []

    def second_click():
        with macros._taking_turns():
            order.append("second")

    second = threading.Thread(target=second_click)
    with macros._taking_turns():
        second.start()
        second.join(0.2)
        order.append("first")
    second.join()
    assert order == ["first", "second"]


def test_errors_are_told_from_blanks_and_from_text():
    missing, day = object(), dt.datetime(2023, 3, 15)
    cells = mock.Mock()
    cells.api.value2.get.return_value = [1.23456, "", missing, "", "#1", 45000.0]
    cells.api.value.get.return_value = [1.23, "", missing, "", "#1", day]
    cells.api.string_value.get.return_value = ["###", "", "#DIV/0!", "#N/A", "#1", "15/3/23"]
    assert data_values(cells, Mac()) == [
        [1.23456, None, CellError("#DIV/0!"), CellError("#N/A"), "#1", day]
    ]


def test_every_applescript_term_is_in_excels_dictionary():
    terms = importlib.import_module("xlwings.mac_dict")
    known = {entry[0] for entry in (*terms.properties, *terms.elements, *terms.commands)}
    chains = re.findall(r"\.api\.([\w.]+)\(", inspect.getsource(Mac))
    used = {term for chain in chains for term in chain.split(".")} - {"get"}
    assert {"value2", "input_box"} < used <= known
    app = mock.Mock()
    Mac().input_box(app, "prompt", "default")
    [parameters] = [dict(entry[2]) for entry in terms.commands if entry[0] == "input_box"]
    assert app.api.input_box.call_args.kwargs.keys() - {"timeout"} <= parameters.keys()


@pytest.mark.parametrize("tag", ["4pl', 'x", "4pl $x", "4pl\n"])
def test_a_tag_that_is_no_name_never_reaches_the_shell(start_excel, tag):
    excel = start_excel(mac=True)
    excel.click(f"model:{tag}")
    assert excel.system.scripts == []
    excel.click("model:4pl-log")
    assert "run_on_mac('model:4pl-log'" in excel.system.scripts[0][2]
