"""Building, installing, checking and removing the extension."""

import ast
import json
import sys
import zipfile
from xml.dom import minidom

import needs
import pytest
from calc_driver import private_profile

from sfa_xl.addin import calc
from sfa_xl.addin._registry import Argument, Command, Function
from sfa_xl.addin.calc import _build, _install
from sfa_xl.base import SfaError


def outcomes():
    return {check.name: check.passed for check in calc.checks()}


def test_the_build_is_repeatable_and_names_this_python(tmp_path):
    first, second = tmp_path / "a.oxt", tmp_path / "b.oxt"
    calc.build(first)
    calc.build(second)
    assert first.read_bytes() == second.read_bytes()
    with zipfile.ZipFile(first) as archive:
        settings = json.loads(archive.read(f"{_build.PACKAGE}/settings.json"))
    assert settings["launch"]["python"] == sys.executable


@pytest.mark.parametrize(("name", "words"), [("a.zip", r"\.oxt"), ("absent/a.oxt", "Cannot write")])
def test_a_bad_destination_is_refused(tmp_path, name, words):
    with pytest.raises(SfaError, match=words):
        calc.build(tmp_path / name)


def test_the_extensions_code_suits_python_3_8_with_nothing_installed():
    allowed = {*sys.stdlib_module_names, "uno", "unohelper", "com", "sfaxl", "sfa_xl_calc"}
    modules = [text for name, text in _build.files().items() if name.endswith(".py")]
    assert len(modules) > 4
    for text in modules:
        nodes = list(ast.walk(ast.parse(text, feature_version=(3, 8))))
        names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
        assert {name.partition(".")[0] for name in names} <= allowed
        assert "__future__" in names or not any(isinstance(n, ast.FunctionDef) for n in nodes)


def test_a_new_entry_needs_no_host_code(monkeypatch):
    function = Function("SFA_NEW", "a < b & c", (Argument("new_x", "<help & more>"),), False, print)
    monkeypatch.setattr(_build, "FUNCTIONS", (function,))
    monkeypatch.setattr(_build, "COMMANDS", (Command("race", "R&D", "Fit", "help", print),))
    files = _build.files()
    assert "SFA_NEW([in] any NEW_X)" in files["functions.idl"]
    for name, text in {"CalcAddIns.xcu": "<help & more>", "Addons.xcu": "sfaxl.calc:race"}.items():
        values = minidom.parseString(files[name]).getElementsByTagName("value")
        assert text in [value.firstChild.data for value in values]


def test_install_doctor_and_uninstall(tmp_path, monkeypatch):
    needs.libreoffice()
    with private_profile(tmp_path):
        assert sys.executable in calc.install()
        calc.install()
        assert set(outcomes().values()) == {True}

        monkeypatch.setattr(sys, "executable", str(tmp_path / "another-python"))
        assert [name for name, passed in outcomes().items() if not passed] == [
            "Calc extension",
            "Calc worker",
        ]
        assert calc.uninstall().startswith("Removed")
        assert outcomes()["Calc extension"] is False
        assert "nothing was removed" in calc.uninstall()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere LibreOffice has its own Python")
def test_an_active_environment_is_noticed(tmp_path, monkeypatch):
    python = tmp_path / "env" / "bin" / "python3"
    python.parent.mkdir(parents=True)
    python.touch(0o755)
    monkeypatch.setenv("PATH", str(python.parent))
    assert not _install.path_misleads(tmp_path / "unopkg")
    (tmp_path / "env" / "pyvenv.cfg").touch()
    assert _install.path_misleads(tmp_path / "unopkg")


def test_without_libreoffice(monkeypatch):
    monkeypatch.setattr(_install, "_program_folders", lambda: iter(()))
    assert outcomes() == {"LibreOffice": None}
    with pytest.raises(SfaError, match="Install LibreOffice"):
        calc.install()


def test_libreoffice_is_found_in_program_files(tmp_path, monkeypatch):
    program = tmp_path / "LibreOffice" / "program"
    program.mkdir(parents=True)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path))
    assert program in _install._program_folders()


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Python is a shell script")
def test_the_doctor_gives_up_on_a_worker_that_hangs(tmp_path, monkeypatch):
    python = tmp_path / "python"
    python.write_text("#!/bin/sh\nexec sleep 600\n")
    python.chmod(0o755)
    monkeypatch.setattr(_install, "launch", lambda: {"python": str(python), "path": ""})
    monkeypatch.setattr(_install, "PATIENCE_SECONDS", 1)
    assert _install._worker_check().passed is False
