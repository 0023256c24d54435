"""Simulated Windows and Mac computers, each under a folder of its own."""

import dataclasses
from pathlib import PureWindowsPath

from sfa_xl.addin.excel._machine import this_machine

ENVIRONMENT = PureWindowsPath(r"C:\Users\Zoë O'Brien & 山田\my envs\fit (2)")
PYTHON = ENVIRONMENT / "Scripts" / "python.exe"


def machine(system, home, **changes):
    """Healthy, with spaces and accents in every path. It has no registry and runs no programs."""
    real = this_machine()
    environment = home / "mon environnement é"
    python = environment / ("Scripts/python.exe" if system == "Windows" else "bin/python")
    python.parent.mkdir(parents=True, exist_ok=True)
    python.touch()
    if system == "Windows":
        for bits in (32, 64):
            (environment / f"xlwings{bits}-{real.xlwings_version}.dll").touch()
    folders = {"APPDATA": "Itinérance", "LOCALAPPDATA": "Local", "TEMP": "Temp"}
    settings = {
        "system": system,
        "home": home,
        "environ": {name: str(home / folder) for name, folder in folders.items()},
        "python": python,
        "base_prefix": str(environment),
        "dll_folder": environment,
        "find_excel": lambda: home / "EXCEL.EXE",
        "user_setting": lambda key, name: None,
        "failure_of": lambda command: None,
    }
    return dataclasses.replace(real, **settings | changes)


def files_under(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
