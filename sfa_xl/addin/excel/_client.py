"""Reaches Python as Excel does: by an add-in's own command, through xlwings' DLL and COM."""

import contextlib
import ctypes
import math
import sys
from pathlib import Path
from typing import Any

from sfa_xl.addin._self_test import TOLERANCE, A, B
from sfa_xl.addin.excel._build import read_module
from sfa_xl.addin.excel._launch import UDF_MODULE
from sfa_xl.addin.excel._vba import Launch, launch_in
from sfa_xl.report.sheets import BOXBOD_MODEL, BOXBOD_X, BOXBOD_Y

assert sys.platform == "win32"


class _Variant(ctypes.Structure):
    """COM's VARIANT, when it holds a pointer: to the server, or to the text of a complaint."""

    _fields_ = (("kind", ctypes.c_uint64), ("pointer", ctypes.c_void_p), ("rest", ctypes.c_void_p))


def read_launch(addin: Path) -> Launch:
    return launch_in(read_module(addin, "SfaPython"), bits=8 * ctypes.sizeof(ctypes.c_void_p))


def server(launch: Launch) -> Any:
    """Its IDispatch. The DLL starts it if need be, and ends it when this process ends."""
    import pythoncom

    answer = _Variant()
    with contextlib.chdir(launch.folder):
        activate = ctypes.WinDLL(launch.dll).XLPyDLLActivateAuto
        failed = activate(ctypes.byref(answer), launch.command.encode("mbcs"), 1)
    if failed:
        raise OSError(ctypes.wstring_at(answer.pointer).splitlines()[0])
    return pythoncom.ObjectFromAddress(answer.pointer, pythoncom.IID_IDispatch)


def invoke(dispatch: Any, method: str, *arguments: object) -> Any:
    """Late-bound, as VBA calls it. win32com's wrappers would add a cache that can itself fail."""
    import pythoncom

    member = dispatch.GetIDsOfNames(method)
    return dispatch.Invoke(member, 0, pythoncom.DISPATCH_METHOD, True, *arguments)


def call_function(dispatch: Any, name: str, *arguments: object) -> list[tuple[Any, ...]]:
    """The rows of a worksheet function's answer, as SfaBridge.Compute gets them."""
    hidden = (None, True)
    height, width, *cells = invoke(dispatch, "CallUDF", UDF_MODULE, name, (*arguments, *hidden))
    return [tuple(cells[row * width : (row + 1) * width]) for row in range(height)]


def fit_boxbod(addin: str) -> None:
    """For a process of its own, which exits with a complaint unless NIST's answer comes back."""
    try:
        dispatch = server(read_launch(Path(addin)))
        rows = call_function(dispatch, "SFA_FIT", BOXBOD_Y, BOXBOD_X, BOXBOD_MODEL, "")
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
    found = [row[1] for row in rows[1:3]]
    if not found:
        sys.exit(rows[0][0])
    if not all(math.isclose(*pair, rel_tol=TOLERANCE) for pair in zip(found, (A, B), strict=True)):
        sys.exit(f"BoxBOD's estimates came back as {found}, not {[A, B]}.")
