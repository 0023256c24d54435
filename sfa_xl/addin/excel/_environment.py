r"""Gives Python back the letters that its environment loses on the way from Excel.

xlwings' DLL passes every variable through the system's code page, so that C:\Users\Νίκος arrives
as C:\Users\????? and Łukasz as Lukasz. The true spelling is taken from the user's own variables,
which the registry keeps whole, and otherwise from the names on the disk.
"""

import contextlib
import ctypes
import functools
import os
import sys
import tempfile
import winreg
from collections.abc import Iterator, Mapping
from pathlib import Path

assert sys.platform == "win32"

# What Windows sets at each log-on, such as USERPROFILE and APPDATA, and what the user has set.
_USERS_KEYS = ("Volatile Environment", "Environment")
_DRIVE_FIXED = 3


@functools.cache  # once is enough, though the first button loads xlwings again
def restore_environment() -> None:
    parts = {part.rstrip("\\") for value in _users_values() for part in value.split(";")}
    spellings = {_narrowed(part): part for part in parts if _narrowed(part) != part}
    for name, value in list(os.environ.items()):
        restored = ";".join(_as_on_disk(_respelled(part, spellings)) for part in value.split(";"))
        if restored != value:
            os.environ[name] = restored
    tempfile.tempdir = None  # it may have settled for another folder already


def _narrowed(text: str) -> str:
    """As it comes through the code page: with "replace", Windows picks the look-alikes."""
    return text.encode("mbcs", "replace").decode("mbcs", "replace")


def _users_values() -> Iterator[str]:
    for path in _USERS_KEYS:
        with contextlib.suppress(OSError), winreg.OpenKey(winreg.HKEY_CURRENT_USER, path) as key:
            for index in range(winreg.QueryInfoKey(key)[1]):
                yield str(winreg.EnumValue(key, index)[1])


def _respelled(text: str, spellings: Mapping[str, str]) -> str:
    """With its longest known beginning put right."""
    for damaged in sorted(spellings, key=len, reverse=True):
        if f"{text}\\".lower().startswith(f"{damaged}\\".lower()):
            return spellings[damaged] + text[len(damaged) :]
    return text


def _as_on_disk(text: str) -> str:
    """The one existing path that would arrive as this, or else the text as it is."""
    path = Path(text)
    # A network drive that is out of reach could hold up the start.
    local = text[1:3] == ":\\" and ctypes.windll.kernel32.GetDriveTypeW(text[:3]) == _DRIVE_FIXED
    if not local or os.path.lexists(path):
        return text
    found = [Path(path.anchor)]
    for part in path.parts[1:]:
        found = [entry for folder in found for entry in _entries_like(folder, part)]
    return str(found[0]) if len(found) == 1 else text


def _entries_like(folder: Path, name: str) -> list[Path]:
    try:
        entries = list(folder.iterdir())
    except (OSError, ValueError):
        return []
    alike = _narrowed(name).lower()
    return [entry for entry in entries if _narrowed(entry.name).lower() == alike]
