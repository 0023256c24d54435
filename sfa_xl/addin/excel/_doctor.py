"""Fit through the add-in as Excel would, and look for the faults that xlwings' users often meet."""

import csv
from collections.abc import Iterator
from pathlib import Path

from sfa_xl.addin._doctor import Check, reinstall_addin, reinstall_dependency, reinstall_sfa_xl
from sfa_xl.addin.excel._build import Stamp, describe_addin, existing_stamp
from sfa_xl.addin.excel._install import STORE_PYTHON_REMEDY, missing_dlls
from sfa_xl.addin.excel._launch import FIND_LIBRARIES, ISOLATION, LOAD_XLWINGS, UDF_MODULE
from sfa_xl.addin.excel._machine import Machine, this_machine
from sfa_xl.base import SfaError

_OFFICE_KEYS = (r"Software\Policies\Microsoft\Office\16.0", r"Software\Microsoft\Office\16.0")
_BLOCKING_SETTINGS = (
    ("Common", "VbaOff", "VBA is turned off"),
    (r"Excel\Security", "DisableAllAddins", "all add-ins are disabled"),
    (r"Excel\Security", "RequireAddinSig", "add-ins must be signed"),
    (r"Excel\Security\Trusted Locations", "AllLocationsDisabled", "no folder is trusted"),
)
_EXCEL_TYPE_LIBRARY = "00020813-0000-0000-C000-000000000046"
_ASK_EXCEL = (
    'if application "Microsoft Excel" is not running then error "not running"\n'
    'tell application "Microsoft Excel" to count workbooks'
)


def checks(machine: Machine | None = None) -> Iterator[Check]:
    try:
        machine = machine or this_machine()
    except SfaError as error:
        yield Check("xlwings", False, "It cannot be found.", str(error))
        return
    if not (machine.is_windows or machine.is_mac):
        yield Check("Excel", None, f"Excel does not run on {machine.system}.")
        return
    yield _excel(machine)
    ready = True
    for check in _parts(machine):
        ready &= check.passed is not False
        yield check
    if machine.is_mac:
        yield _applescript(machine)
        yield _automation(machine)
        return
    yield _server(machine, ready)
    yield _store_office(machine)
    yield _store_python(machine)
    yield _macro_policy(machine)
    yield from _import_functions(machine)


def _verdict(name: str, problem: str | None, otherwise: str, remedy: str) -> Check:
    return Check(name, False, problem, remedy) if problem else Check(name, True, otherwise)


def _excel(machine: Machine) -> Check:
    excel = machine.find_excel()
    return _verdict(
        "Excel",
        None if excel else "It was not found on this computer.",
        str(excel),
        "Install the desktop Excel, 2016 or later: Excel on the web cannot run the add-in. "
        "If you use only LibreOffice, this section does not concern you.",
    )


def _parts(machine: Machine) -> Iterator[Check]:
    """What a fit from Excel depends on."""
    yield from _installed_addin(machine)
    yield _python_starts(machine)
    if machine.is_windows:
        yield _dlls(machine)
        yield _pywin32(machine)
        yield _gen_py(machine)


def _installed_addin(machine: Machine) -> Iterator[Check]:
    name = "Excel add-in"
    try:
        stamp = existing_stamp(machine.addin)
    except SfaError as error:
        yield Check(name, False, "Its file cannot be used.", str(error))
        return
    if stamp is None:
        yield Check(name, False, f"There is no {machine.addin}.", reinstall_addin("Excel"))
        return
    yield Check(name, True, str(machine.addin))
    yield _interpreter(machine, stamp)
    # Another Python's packages are not ours to compare with.
    if Path(stamp.python) == Path(machine.python):
        yield _versions(machine, stamp)


def _interpreter(machine: Machine, stamp: Stamp) -> Check:
    problem = None
    if not Path(stamp.python).is_file():
        problem = f"The add-in runs {stamp.python}, which is gone."
    elif Path(stamp.python) != Path(machine.python):
        problem = f"The add-in runs {stamp.python}, and this is {machine.python}."
    return _verdict("Excel's Python", problem, stamp.python, reinstall_addin("Excel"))


def _versions(machine: Machine, stamp: Stamp) -> Check:
    name = "Add-in version"
    try:
        current = describe_addin(machine).stamp
    except SfaError as error:
        return Check(name, False, "A new add-in cannot be built.", str(error))
    built, installed = (f"sfa-xl {one.version}, xlwings {one.xlwings}" for one in (stamp, current))
    problem = None
    if built != installed:
        problem = f"The add-in was built for {built}, and Python has {installed}."
    elif stamp.code != current.code:
        problem = "The functions or commands have changed since the add-in was built."
    return _verdict(name, problem, built, reinstall_addin("Excel"))


def _failure_in_python(machine: Machine, code: str, *arguments: str) -> str | None:
    """Run as Excel's Python will: in a new process, without PYTHONPATH."""
    python = [str(machine.python), *ISOLATION]
    return machine.failure_of([*python, "-c", f"{FIND_LIBRARIES}; {code}", *arguments])


def _python_starts(machine: Machine) -> Check:
    modules = "sfa_xl.addin.excel._macros, " + ("appscript" if machine.is_mac else UDF_MODULE)
    return _verdict(
        "Python as Excel starts it",
        _failure_in_python(machine, f"{LOAD_XLWINGS}; import {modules}"),
        "sfa-xl and xlwings load.",
        f"Excel's Python ignores PYTHONPATH. {reinstall_sfa_xl()}",
    )


def _server(machine: Machine, ready: bool) -> Check:
    name = "A fit as Excel asks for it"
    if not ready:
        return Check(name, None, "Not tried until the faults above are mended.")
    code = "from sfa_xl.addin.excel._client import fit_boxbod; fit_boxbod(sys.argv[1])"
    return _verdict(
        name,
        _failure_in_python(machine, code, str(machine.addin)),
        "The add-in's server started, and fitted NIST's BoxBOD correctly.",
        "Check that the folder in the TEMP variable exists, and ask whether security software "
        f"stops {machine.python}. {reinstall_sfa_xl()}",
    )


def _dlls(machine: Machine) -> Check:
    missing = missing_dlls(machine)
    return _verdict(
        "xlwings' DLLs",
        f"{missing[0]} is missing." if missing else None,
        str(machine.dll_folder),
        reinstall_dependency("xlwings"),
    )


def _pywin32(machine: Machine) -> Check:
    conda = Path(machine.base_prefix, "conda-meta").is_dir()
    return _verdict(
        "pywin32",
        _failure_in_python(machine, "import pywintypes, pythoncom, win32api, win32com.client"),
        "It loads.",
        "Under conda, use 'conda install pywin32'. " * conda + reinstall_dependency("pywin32"),
    )


def _gen_py(machine: Machine) -> Check:
    """Cleaning the temporary folder can leave pywin32's wrappers for Excel half deleted."""
    cache = Path(machine.environ.get("TEMP") or machine.home / "AppData/Local/Temp", "gen_py")
    broken = [
        folder
        for folder in cache.glob(f"*/{_EXCEL_TYPE_LIBRARY}*")
        if folder.is_dir() and not (folder / "__init__.py").is_file()
    ]
    return _verdict(
        "pywin32's cache",
        f"{broken[0]} is incomplete." if broken else None,
        "Nothing is half deleted.",
        f"Close Excel and delete {cache}; pywin32 makes it again.",
    )


def _store_office(machine: Machine) -> Check:
    local = Path(machine.environ.get("LOCALAPPDATA") or machine.home / "AppData/Local")
    found = any((local / "Packages").glob("Microsoft.Office.Desktop_*"))
    return _verdict(
        "Office edition",
        "Office from the Microsoft Store cannot reach Python's COM server." if found else None,
        "It is not from the Microsoft Store.",
        "Uninstall it and install Office from office.com, under the same licence.",
    )


def _store_python(machine: Machine) -> Check:
    problem = "Excel cannot see the files that Python from the Microsoft Store writes."
    return _verdict(
        "Python edition",
        problem if machine.has_store_python else None,
        "It is not from the Microsoft Store.",
        STORE_PYTHON_REMEDY,
    )


def _office_setting(machine: Machine, key: str, name: str) -> object:
    """An administrator's policy overrides the user's own choice."""
    values = (machine.user_setting(f"{root}\\{key}", name) for root in _OFFICE_KEYS)
    return next((value for value in values if value is not None), None)


def _macro_policy(machine: Machine) -> Check:
    blocks = [
        effect for key, name, effect in _BLOCKING_SETTINGS if _office_setting(machine, key, name)
    ]
    return _verdict(
        "Excel's trust settings",
        f"In this Office, {' and '.join(blocks)}." if blocks else None,
        "None blocks the start-up folder.",
        "Restore the default in File > Options > Trust Center, or ask your administrator. "
        "The sfa-xl command and LibreOffice need no macros.",
    )


def _import_functions(machine: Machine) -> Iterator[Check]:
    """Only the fallback reads xlwings.conf, needs a workbook's path, or edits a VBA project."""
    path = machine.home / ".xlwings" / "xlwings.conf"
    try:
        lines = path.read_text(encoding="latin-1").splitlines()
    except OSError:
        lines = []
    settings = {row[0].upper(): row[1] for row in csv.reader(lines) if len(row) > 1}
    if UDF_MODULE not in settings.get("UDF MODULES", ""):
        yield Check(
            "Import Functions",
            None,
            "Not in use. The add-in needs no xlwings.conf, VBA reference, project trust "
            "or OneDrive setting.",
        )
        return
    yield _verdict(
        "xlwings.conf",
        None if all(line.strip() for line in lines) else f"{path} has blank lines.",
        str(path),
        "Delete the blank lines.",
    )
    needs_path = settings.get("ADD_WORKBOOK_TO_PYTHONPATH", "true").lower() == "true"
    synced = any(name.upper().startswith("ONEDRIVE") for name in machine.environ)
    yield _verdict(
        "OneDrive",
        "xlwings may not find a OneDrive workbook's folder." if needs_path and synced else None,
        "No OneDrive path is needed.",
        "On the xlwings tab, clear 'Add workbook to PYTHONPATH'.",
    )
    trusted = _office_setting(machine, r"Excel\Security", "AccessVBOM")
    yield _verdict(
        "VBA project trust",
        None if trusted else "Import Functions may not edit a VBA project.",
        "Granted. The workbook also needs xlwings ticked under Tools > References.",
        "In File > Options > Trust Center > Macro Settings, trust access to the VBA project "
        "object model. In the VBA editor, tick xlwings under Tools > References.",
    )


def _applescript(machine: Machine) -> Check:
    path = machine.applescript
    problem = None if path.is_file() else f"There is no {path}."
    return _verdict("xlwings' AppleScript", problem, str(path), reinstall_addin("Excel"))


def _automation(machine: Machine) -> Check:
    name = "Automation permission"
    remedy = (
        "In System Settings > Privacy & Security > Automation, let Excel, Python and your "
        "terminal control Microsoft Excel."
    )
    failure = machine.failure_of(["osascript", "-e", _ASK_EXCEL])
    if failure and "not running" in failure:
        return Check(name, None, "Start Excel to have this checked.", remedy)
    return _verdict(name, failure, "Excel answers this terminal.", remedy)
