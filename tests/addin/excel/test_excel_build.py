"""The built .xlam, read back by tools other than the one that wrote it."""

import dataclasses
import importlib
import os
import re
import subprocess
import sys
import warnings
import xml.etree.ElementTree as ET
import zipfile

import needs
import pytest
from excel_machines import ENVIRONMENT, PYTHON, machine
from pyvbaanalysis import ConditionalCompilationEnvironment, analyze_workbook

from sfa_xl import SfaError
from sfa_xl.addin import _registry
from sfa_xl.addin._registry import Argument, Command, Function
from sfa_xl.addin.excel import _vba, build
from sfa_xl.addin.excel._build import read_stamp
from sfa_xl.addin.excel._launch import server_command
from sfa_xl.addin.excel._machine import this_machine
from sfa_xl.models import catalogue

RIBBON = "{http://schemas.microsoft.com/office/2006/01/customui}"


@pytest.fixture(scope="module")
def addin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    build(folder / "sfa-xl.xlam", machine("Windows", folder, python=PYTHON, dll_folder=ENVIRONMENT))
    return folder / "sfa-xl.xlam"


def read_back(path):
    with warnings.catch_warnings(action="ignore"):  # it uses pyparsing's old names
        from oletools.olevba import VBA_Parser

    parser = VBA_Parser(str(path))
    try:
        return {name: code.replace("\r\n", "\n") for *_, name, code in parser.extract_macros()}
    finally:
        parser.close()


def findings(path, only=None, **constants):
    compiler = ConditionalCompilationEnvironment(compiler_constants=constants)
    found = analyze_workbook(path, only=only, conditional_compilation=compiler)
    return [
        (module, one.code, one.message)
        for module, each in found.items()
        for one in each
        # xlwings has unused variables, and the analyser lacks this function of Excel for Mac.
        if not (module == "SfaPython" and one.severity.value == "information")
        and not (constants["Mac"] and "'AppleScriptTask'" in one.message)
    ]


def controls(path):
    """The buttons and menus that lie directly in the ribbon's groups."""
    with zipfile.ZipFile(path) as package:
        links = ET.fromstring(package.read("_rels/.rels"))
        [part] = [one.get("Target") for one in links if "ui/extensibility" in one.get("Type")]
        ribbon = ET.fromstring(package.read(part))
    ids = [element.get("id") for element in ribbon.iter() if element.get("id")]
    assert len(ids) == len(set(ids))
    return [control for group in ribbon.iter(f"{RIBBON}group") for control in group]


def buttons(path):
    return [button for control in controls(path) for button in control.iter(f"{RIBBON}button")]


def test_olevba_reads_back_what_was_written(addin, tmp_path):
    computer = machine("Windows", tmp_path, python=PYTHON, dll_folder=ENVIRONMENT)
    written = _vba.modules(computer, _registry.FUNCTIONS, _registry.COMMANDS)
    found = read_back(addin)
    assert found.keys() == {*written, "Sheet1.cls"}
    for name, source in written.items():
        assert found[name].endswith(source)
        assert source.isascii()
        assert max(map(len, source.splitlines())) <= 1023
    assert "Zoomer Analytics" in found["SfaPython.cls"]


@pytest.mark.parametrize(
    "constants",
    [
        {"Mac": False, "Win64": True},
        {"Mac": False, "Win64": False},
        {"Mac": True, "Win64": False},
    ],
    ids=["64-bit", "32-bit", "Mac"],
)
def test_static_analysis_finds_nothing(addin, constants):
    assert findings(addin, VBA7=True, **constants) == []


def test_static_analysis_would_find_a_name_that_vba_refuses(tmp_path, monkeypatch):
    function = Function("SFA_NEW", "Help.", (Argument("to", "Help."),), True, list)
    monkeypatch.setattr(_registry, "FUNCTIONS", (function,))
    build(tmp_path / "bad.xlam")
    assert findings(tmp_path / "bad.xlam", ["SfaEntries"], VBA7=True, Mac=False) != []


def test_only_the_functions_and_the_ribbons_callbacks_can_be_called_by_name(addin):
    found = read_back(addin)
    assert [name for name in found if name.endswith(".bas")] == ["SfaEntries.bas"]
    callbacks = list({button.get("onAction") for button in buttons(addin)})
    procedures = re.findall(r"^(?:\w+ )?(?:Sub|Function) (\w+)", found["SfaEntries.bas"], re.M)
    assert sorted(procedures) == sorted(callbacks + [one.name for one in _registry.FUNCTIONS])
    for callback in callbacks:
        assert f"Sub {callback}(control As IRibbonControl)" in found["SfaEntries.bas"]
    labels = [control.get("label") for control in controls(addin)]
    assert sorted(labels) == sorted(command.label for command in _registry.COMMANDS)
    assert not re.search(r"GetConfig|\.conf\b|RunPython\(|Volatile", "".join(found.values()))


def test_each_button_has_an_icon_of_its_own(addin):
    assert len({each.get("imageMso") for each in controls(addin)}) == len(_registry.COMMANDS)


def test_the_models_menu_offers_the_catalogue_by_field(addin):
    [menu] = [control for control in controls(addin) if control.tag == f"{RIBBON}menu"]
    items = {item.get("tag"): (field.get("label"), item) for field in menu for item in field}
    assert all(re.fullmatch("[a-z0-9-]+", tag) for tag in items)  # all that Perform lets through
    for name, model in catalogue().items():
        field, item = items[name]
        assert (field, item.get("supertip")) == (model.field, model.formula)
        assert model.title in item.get("label")


def test_no_error_handler_relies_on_on_error_before_it_resumes(addin):
    """VBA traps no error while a handler is active."""
    code = re.sub(r"(?m)^ *'.*", "", "".join(read_back(addin).values()))
    handlers = re.findall(r"(?ms)^failed:$(.*?)^(?: *Resume \w|End (?:Sub|Function))", code)
    assert len(handlers) == 3
    assert not any("On Error" in handler for handler in handlers)


def test_every_python_name_in_the_vba_resolves(addin, excel):
    code = "".join(read_back(addin).values())
    [udf_module] = re.findall(r'CallUDF\("([\w.]+)", functionName', code)
    called = [(udf_module, name) for name in re.findall(r'\.Compute\("(\w+)"', code)]
    called += re.findall(r'CallUDF "([\w.]+)", "(\w+)"', code)
    assert len(called) == len(_registry.FUNCTIONS) + 1
    for module, name in called:
        assert getattr(importlib.import_module(module), name).__xlfunc__["name"] == name
    others = re.findall(r'Module\("([\w.]+)"\), "(\w+)"', code)
    others += re.findall(r"import ([\w.]+) as macros; macros\.(\w+)", code)
    assert [hasattr(importlib.import_module(module), name) for module, name in others] == [True] * 2
    commands = [command.name for command in _registry.COMMANDS]
    assert re.findall(r'\.Perform "(\w+):?"', code) == commands


def test_the_servers_command_serves_and_leaves_other_excels_alone(tmp_path):
    (tmp_path / "xlwings").mkdir()
    (tmp_path / "xlwings/__init__.py").write_text("from . import _xlwindows\nserve = print")
    (tmp_path / "xlwings/_xlwindows.py").write_text(
        "import atexit\n@atexit.register\ndef cleanup(): print('killed')"
    )
    real = (this_machine().xlwings_folder / "_xlwindows.py").read_text(encoding="utf-8")
    assert re.findall(r"@atexit.register\ndef (\w+)", real) == ["cleanup"]
    command = server_command(PYTHON)
    assert len(command) < 2000  # the DLL's buffer
    code = re.fullmatch(r'\S+ -E -P -c "([^"]+)"', command)[1].replace("$(CLSID)", "{id}")
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["{id}"]


def test_new_entries_in_the_registry_need_no_other_change(tmp_path, monkeypatch):
    arguments = (Argument("first", 'R² "quoted" ' * 40), Argument("second", "Help.", True))
    function = Function("SFA_NEW", "Δ 😀", arguments, False, list)
    command = Command("brand_new", "A & <B>", "New group", "Help.", print)
    monkeypatch.setattr(_registry, "FUNCTIONS", (*_registry.FUNCTIONS, function))
    monkeypatch.setattr(_registry, "COMMANDS", (*_registry.COMMANDS, command))
    path = tmp_path / "new.xlam"
    build(path)
    assert "Function SFA_NEW(first, Optional second)" in read_back(path)["SfaEntries.bas"]
    assert buttons(path)[-1].get("label") == "A & <B>"
    assert findings(path, ["SfaEntries", "ThisWorkbook"], VBA7=True, Mac=False) == []


def test_it_is_an_add_in_and_the_same_each_time(addin, tmp_path):
    again = tmp_path / "again.xlam"
    build(again, machine("Windows", tmp_path, python=PYTHON, dll_folder=ENVIRONMENT))
    assert again.read_bytes() == addin.read_bytes()
    with zipfile.ZipFile(addin) as package:
        assert b"ms-excel.addin.macroEnabled" in package.read("[Content_Types].xml")
        for name in package.namelist():
            if not name.endswith(".bin"):
                ET.fromstring(package.read(name))


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.xlsx", "must end in .xlam"), ("mine.xlam", "left alone"), ("no/a.xlam", "Cannot write")],
)
def test_a_bad_destination_is_refused_and_nothing_is_lost(tmp_path, name, words):
    (tmp_path / "mine.xlam").write_text("mine")
    with pytest.raises(SfaError, match=words):
        build(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Function XLPy()\n", "Function XLPy()\n    GetConfig 1\n"),
        ("Sub ExecuteMac(", "Sub RunMac("),
        ("xlwings64-", "xlwings128-"),
    ],
)
def test_an_xlwings_whose_vba_has_changed_is_refused(tmp_path, old, new):
    real, name = this_machine(), "xlwings_custom_addin.bas"
    source = (real.xlwings_folder / name).read_text(encoding="cp1252")
    (tmp_path / name).write_text(source.replace(old, new), encoding="cp1252")
    with pytest.raises(SfaError, match="not as sfa-xl expects"):
        build(tmp_path / "a.xlam", dataclasses.replace(real, xlwings_folder=tmp_path))


def test_the_build_works_from_an_installed_wheel(tmp_path):
    def python(*arguments, **settings):
        done = subprocess.run(
            [sys.executable, *arguments], capture_output=True, check=False, **settings
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=needs.ROOT)
    site = tmp_path / "site"
    [wheel] = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "-t", site, wheel)
    code = "from sfa_xl.addin import excel as e; e.build('a.xlam'); print(e._vba.shim_folder())"
    folder = python("-c", code, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)})
    assert folder.startswith(str(site))
    build(tmp_path / "b.xlam")
    assert read_stamp(tmp_path / "a.xlam") == read_stamp(tmp_path / "b.xlam")
