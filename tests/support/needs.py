"""Things outside the project that some tests need: skip without them, but fail in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROBLEMS = ROOT.parent / "shared" / "problems"
SOLVER_SHEETS = ROOT.parent / "shared" / "solver-sheets"


def unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_problems():
    if not PROBLEMS.is_dir():
        unavailable("needs the reference problems in ../shared/problems")
    return PROBLEMS


def libreoffice():
    return _program("soffice", "LibreOffice")


def virtual_screen():
    return _program("Xvfb", "a virtual screen")


def wine():
    """The loader and the server. Debian's wrappers for them complain of a missing 32-bit Wine."""
    path = os.pathsep.join(["/usr/lib/wine", os.environ["PATH"]])
    return _program("wine64", "Wine", path), _program("wineserver", "Wine", path)


def windows_compiler():
    return _program("x86_64-w64-mingw32-gcc", "MinGW's C compiler")


def type_library_compiler():
    return _program("x86_64-w64-mingw32-widl", "MinGW's tools")


def setup_tools():
    return _program("makensis", "NSIS"), _program("micromamba", "micromamba")


def _program(name, what, path=None):
    program = shutil.which(name, path=path)
    if program is None:
        unavailable(f"needs {what} ({name}) on the PATH")
    return program


def shared_case(name):
    """The path of a file from a user's question or an instrument."""
    return shared_problems().parent / "cases" / name


def shared_solver_sheets():
    if not SOLVER_SHEETS.is_dir():
        unavailable("needs other people's Solver models in ../shared/solver-sheets")
    return SOLVER_SHEETS
