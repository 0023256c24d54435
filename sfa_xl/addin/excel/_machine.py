"""What building, installing and checking the add-in need to know about this computer."""

import importlib.metadata
import importlib.util
import locale
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from sfa_xl.addin._doctor import registry_values, reinstall_dependency, run_program
from sfa_xl.base import SfaError

ADDIN_NAME = "sfa-xl.xlam"
# Where Excel's sandbox lets it open files without asking, under a Mac user's home folder.
MAC_CONTAINER = "Library/Containers/com.microsoft.Excel/Data"
_EXCEL_APP_PATH = r"Software\Microsoft\Windows\CurrentVersion\App Paths\excel.exe"


def read_user_setting(key: str, name: str) -> object:
    """A value under HKEY_CURRENT_USER, or None."""
    if sys.platform == "win32":
        import winreg

        try:
            with winreg.OpenKey(winreg.HKEY_CURRENT_USER, key) as opened:
                return winreg.QueryValueEx(opened, name)[0]
        except OSError:
            pass
    return None


def failure_of(command: Sequence[str]) -> str | None:
    """Run a program. The last line of its complaint, or None if it succeeds."""
    try:
        status, output = run_program(command)
    except subprocess.TimeoutExpired as error:
        return f"There was no answer in {error.timeout:.0f} seconds."
    except OSError as error:
        return str(error)
    if status == 0:
        return None
    lines = output.decode(locale.getpreferredencoding(False), "replace").strip().splitlines()
    return lines[-1] if lines else f"exit status {status}"


def find_excel() -> Path | None:
    """Where Windows would start Excel from, or its application on a Mac."""
    if sys.platform != "win32":
        places = [root / "Applications/Microsoft Excel.app" for root in (Path("/"), Path.home())]
    else:
        registered = filter(None, registry_values(_EXCEL_APP_PATH))
        places = [Path(os.path.expandvars(path.strip('"'))) for path in registered]
        for variable in ("PROGRAMW6432", "PROGRAMFILES(X86)"):
            if folder := os.environ.get(variable):
                places += Path(folder).glob("Microsoft Office/root/Office*/EXCEL.EXE")
    return next((place for place in places if os.path.lexists(place)), None)


@dataclass(frozen=True)
class Machine:
    """`system` is "Windows", "Darwin" or "Linux". `base_prefix` is the Python under a venv."""

    system: str
    home: Path
    environ: Mapping[str, str]
    python: PurePath
    base_prefix: str
    xlwings_folder: Path
    xlwings_version: str
    dll_folder: PurePath
    find_excel: Callable[[], Path | None] = find_excel
    user_setting: Callable[[str, str], object] = read_user_setting
    failure_of: Callable[[Sequence[str]], str | None] = failure_of

    @property
    def is_windows(self) -> bool:
        return self.system == "Windows"

    @property
    def is_mac(self) -> bool:
        return self.system == "Darwin"

    @property
    def has_store_python(self) -> bool:
        """Windows hides what such a Python writes under AppData from other programs."""
        return self.is_windows and "PythonSoftwareFoundation.Python" in self.base_prefix

    @property
    def addin(self) -> Path:
        """In the user's start-up folder, which Excel loads and trusts by default."""
        if self.is_mac:
            office = self.home / "Library/Group Containers/UBF8T346G9.Office"
            return office / "User Content.localized/Startup.localized/Excel" / ADDIN_NAME
        roaming = Path(self.environ.get("APPDATA") or self.home / "AppData/Roaming")
        return roaming / "Microsoft/Excel/XLSTART" / ADDIN_NAME

    @property
    def applescript(self) -> Path:
        """The one place from which Excel for Mac will run xlwings' script."""
        name = f"xlwings-{self.xlwings_version}.applescript"
        return self.home / "Library/Application Scripts/com.microsoft.Excel" / name


def this_machine() -> Machine:
    """xlwings is found but not imported, because a broken pywin32 is one thing to diagnose."""
    spec = importlib.util.find_spec("xlwings")
    if spec is None or spec.origin is None:
        raise SfaError(f"xlwings is not installed. {reinstall_dependency('xlwings')}")
    xlwings = importlib.metadata.distribution("xlwings")
    return Machine(
        system=platform.system(),
        home=Path.home(),
        environ=os.environ,
        # Not resolved: a venv's Python is often a link to one that lacks its packages.
        python=Path(sys.executable),
        base_prefix=sys.base_prefix,
        xlwings_folder=Path(spec.origin).parent,
        xlwings_version=xlwings.version,
        dll_folder=dll_folder(xlwings, Path(sys.prefix)),
    )


def dll_folder(xlwings: importlib.metadata.Distribution, prefix: Path) -> Path:
    """The environment's root, unless the installer recorded another, as `pip --user` does."""
    for file in xlwings.files or ():
        if file.match("xlwings*.dll"):
            path = Path(os.path.normpath(str(xlwings.locate_file(file))))
            if path.is_file():
                return path.parent
    return prefix
