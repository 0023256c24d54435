"""Install, uninstall and the doctor's checks, on simulated Windows and Mac computers."""

import dataclasses
import functools
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest
from excel_machines import files_under, machine

from sfa_xl import SfaError
from sfa_xl.addin import _registry
from sfa_xl.addin._doctor import run_program
from sfa_xl.addin.excel import _machine, build, checks, install, uninstall
from sfa_xl.addin.excel._build import read_module, read_stamp
from sfa_xl.addin.excel._launch import UDF_MODULE, server_command
from sfa_xl.addin.excel._machine import dll_folder, failure_of
from sfa_xl.addin.excel._vba import Launch, launch_in

START_UP = {
    "Windows": "Itinérance/Microsoft/Excel/XLSTART",
    "Darwin": "Library/Group Containers/UBF8T346G9.Office/User Content.localized/"
    "Startup.localized/Excel",
}
STORE_PYTHON = r"C:\Program Files\WindowsApps\PythonSoftwareFoundation.Python.3.12_qbz5n2kfra8p0"

both_systems = pytest.mark.parametrize("system", START_UP)


def put(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def failures(computer):
    failed = [check for check in checks(computer) if check.passed is False]
    return {check.name: f"{check.detail} {check.remedy}" for check in failed}


@both_systems
def test_uninstall_removes_just_what_install_wrote(home, system):
    computer = machine(system, home)
    put(home / START_UP[system] / "PERSONAL.XLSB", "mine")
    before = files_under(home)

    assert str(computer.python) in install(computer)
    addin = home / START_UP[system] / "sfa-xl.xlam"
    script = {computer.applescript} if system == "Darwin" else set()
    assert files_under(home).keys() - before.keys() == {addin} | script
    assert read_stamp(addin).python == str(computer.python)
    assert failures(computer) == {}

    install(computer)
    assert "Removed" in uninstall(computer)
    assert files_under(home) == before
    assert "not installed" in uninstall(computer)


@both_systems
@pytest.mark.parametrize("action", [install, uninstall])
def test_someone_elses_file_of_the_same_name_is_left_alone(home, system, action):
    computer = machine(system, home)
    put(computer.addin, "mine")
    before = files_under(home)
    with pytest.raises(SfaError, match="not made by sfa-xl"):
        action(computer)
    assert files_under(home) == before


@pytest.mark.parametrize("written", ["before", "after"])
def test_an_applescript_that_is_not_ours_stays(home, written):
    computer = machine("Darwin", home)
    if written == "after":
        install(computer)
    put(computer.applescript, "mine")
    install(computer)
    uninstall(computer)
    assert computer.applescript.read_text() == "mine"


@pytest.mark.parametrize(("action", "locked"), [(install, "replace"), (uninstall, "unlink")])
def test_an_add_in_that_excel_has_open_is_kept_whole(home, monkeypatch, action, locked):
    computer = machine("Windows", home)
    install(computer)
    before = files_under(home)

    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, locked, refuse)
    with pytest.raises(SfaError, match="Close every Excel window"):
        action(computer)
    assert files_under(home) == before


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": "Linux"}, "--host calc"),
        ({"base_prefix": STORE_PYTHON}, "Microsoft Store"),
        ({"dll_folder": Path("nowhere")}, "force-reinstall"),
    ],
)
def test_install_refuses_what_could_not_work(home, changes, words):
    computer = dataclasses.replace(machine("Windows", home), **changes)
    before = files_under(home)
    with pytest.raises(SfaError, match=words):
        install(computer)
    assert files_under(home) == before


def test_the_dlls_are_found_where_the_installer_put_them(home):
    put(home / "user/xlwings64-1.dll")
    (home / "user/site-packages").mkdir()
    record = SimpleNamespace(
        files=[Path("xlwings/main.py"), Path("../xlwings64-1.dll")],
        locate_file=lambda file: home / "user/site-packages" / file,
    )
    assert dll_folder(record, home / "prefix") == home / "user"
    assert dll_folder(SimpleNamespace(files=None), home / "prefix") == home / "prefix"


def failing(word, complaint):
    return {"failure_of": lambda command: complaint if word in " ".join(command) else None}


def setting(key, name):
    return {"user_setting": lambda *asked: 1 if asked == (key, name) else None}


def fallback(computer, lines="", trusted=True, **environ):
    put(computer.home / ".xlwings/xlwings.conf", f'"UDF MODULES","{UDF_MODULE}"\n{lines}')
    trust = setting(r"Software\Microsoft\Office\16.0\Excel\Security", "AccessVBOM")
    return {"environ": {**computer.environ, **environ}, **(trust if trusted else {})}


POLICY = r"Software\Policies\Microsoft\Office\16.0\Excel\Security"
WRAPPERS = "Temp/gen_py/3.12/00020813-0000-0000-C000-000000000046x0x1x9/__pycache__/a.pyc"

# Each fault: how to cause it, the one check that must fail, and words of its remedy.
WINDOWS_FAULTS = {
    "no Excel": (lambda c: {"find_excel": lambda: None}, "Excel", "desktop Excel"),
    "server": (lambda c: failing("fit_boxbod", "It exited"), "A fit as Excel asks for it", "TEMP"),
    "not installed": (lambda c: c.addin.unlink(), "Excel add-in", "addin install"),
    "foreign file": (lambda c: put(c.addin), "Excel add-in", "another folder"),
    "Python gone": (lambda c: c.python.unlink(), "Excel's Python", "addin install"),
    "another Python": (lambda c: {"python": Path(sys.executable)}, "Excel's Python", "install"),
    "DLL": (lambda c: next(c.dll_folder.glob("*.dll")).unlink(), "xlwings' DLLs", "reinstall"),
    "import": (lambda c: failing("_udfs", "No scipy"), "Python as Excel starts it", "No scipy"),
    "pywin32": (lambda c: failing("pywintypes", "DLL load failed"), "pywin32", "pywin32>="),
    "gen_py": (lambda c: put(c.home / WRAPPERS), "pywin32's cache", "delete"),
    "Store Office": (
        lambda c: put(c.home / "Local/Packages/Microsoft.Office.Desktop_8wekyb3d8bbwe/a"),
        "Office edition",
        "office.com",
    ),
    "Store Python": (lambda c: {"base_prefix": STORE_PYTHON}, "Python edition", "python.org"),
    "policy": (lambda c: setting(POLICY, "RequireAddinSig"), "Excel's trust settings", "signed"),
    "blank line": (lambda c: fallback(c, "\n"), "xlwings.conf", "Delete the blank lines"),
    "OneDrive": (lambda c: fallback(c, ONEDRIVE="C:"), "OneDrive", "Add workbook to PYTHONPATH"),
    "trust": (lambda c: fallback(c, trusted=False), "VBA project trust", "Tools > References"),
}
MAC_FAULTS = {
    "script": (lambda c: c.applescript.unlink(), "xlwings' AppleScript", "addin install"),
    "permission": (lambda c: failing("osascript", "-1743"), "Automation permission", "Privacy"),
    "appscript": (lambda c: failing("appscript", "No module"), "Python as Excel starts it", "pip"),
}


@pytest.mark.parametrize("fault", WINDOWS_FAULTS | MAC_FAULTS)
def test_the_doctor_finds_each_fault_and_no_other(home, fault):
    cause, name, words = (WINDOWS_FAULTS | MAC_FAULTS)[fault]
    computer = machine("Darwin" if fault in MAC_FAULTS else "Windows", home)
    install(computer)
    found = failures(dataclasses.replace(computer, **cause(computer) or {}))
    assert list(found) == [name]
    assert words in found[name]


def test_the_doctor_notices_an_upgrade_that_the_add_in_has_missed(home, monkeypatch):
    computer = machine("Windows", home)
    install(computer)
    with monkeypatch.context() as upgrade:
        upgrade.setattr("sfa_xl.addin.excel._build.__version__", "99")
        assert "Python has sfa-xl 99" in failures(computer)["Add-in version"]
    monkeypatch.setattr(_registry, "FUNCTIONS", _registry.FUNCTIONS[1:])
    assert "have changed" in failures(computer)["Add-in version"]
    install(computer)
    assert failures(computer) == {}


def test_a_sound_fallback_and_a_closed_excel_are_no_faults(home):
    windows = machine("Windows", home)
    install(windows)
    changes = fallback(windows, '"ADD_WORKBOOK_TO_PYTHONPATH","False"\n', ONEDRIVE="C:")
    assert failures(dataclasses.replace(windows, **changes)) == {}
    mac = machine("Darwin", home, **failing("osascript", "error: not running"))
    install(mac)
    assert failures(mac) == {}
    assert [check.passed for check in checks(machine("Linux", home))] == [None]


@pytest.mark.skipif(sys.platform == "win32", reason="pywin32 is there")
def test_the_doctors_probes_run_in_a_real_python(home):
    found = failures(machine("Windows", home, python=Path(sys.executable), failure_of=failure_of))
    assert "No module named 'pywintypes'" in found["pywin32"]
    assert "Python as Excel starts it" not in found


def test_a_probe_is_not_held_up_by_what_it_leaves_running(tmp_path):
    release = tmp_path / "release"
    wait = "import os, sys, time\nwhile not os.path.exists(sys.argv[1]): time.sleep(0.05)"
    leave = "import subprocess, sys; subprocess.Popen([sys.executable, *sys.argv[1:]]); exit('No')"
    try:
        assert failure_of([sys.executable, "-c", leave, "-c", wait, str(release)]) == "No"
    finally:
        release.touch()


def test_a_probe_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(_machine, "run_program", functools.partial(run_program, seconds=1))
    hang = [sys.executable, "-c", "import time; time.sleep(600)"]
    assert failure_of(hang) == "There was no answer in 1 seconds."


@pytest.mark.parametrize("bits", [32, 64])
def test_the_launch_is_read_back_from_an_add_in_whatever_its_letters(home, bits):
    folder = PureWindowsPath(rf"C:\Users\Νίκος 𠮷田 & ChrW(1)\{'é' * 150}")
    computer = machine("Windows", home, python=folder / "Scripts/python.exe", dll_folder=folder)
    build(home / "a.xlam", computer)
    assert launch_in(read_module(home / "a.xlam", "SfaPython"), bits) == Launch(
        folder=str(folder / "Scripts"),
        dll=str(folder / f"xlwings{bits}-{computer.xlwings_version}.dll"),
        command=server_command(computer.python),
    )
