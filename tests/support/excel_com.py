"""A stand-in for pywin32, so that xlwings' real Windows engine drives pyopenvba's model of Excel.

Values cross as they do over COM: errors as HRESULTs, dates labelled UTC, arrays as tuples of rows.
"""

import atexit
import ctypes
import datetime as dt
import decimal
import importlib
import sys
from types import SimpleNamespace
from unittest import mock

from pyopenvba.exceptions import VBARuntimeError
from pyopenvba.interpreter._objects import VBAObject
from pyopenvba.interpreter._values import (
    EMPTY,
    MISSING,
    NOTHING,
    NULL,
    VBAArray,
    VBADate,
    VBAErrorValue,
    VBAInt,
    error,
)

ERROR_BASE = 0x800A0000 - 2**32
PARAMETER_NOT_FOUND = 0x80020004 - 2**32
EXCEPTION_OCCURRED = 0x80020009 - 2**32
RANGE_INTERFACE = "{00020846-0000-0000-C000-000000000046}"


class ComError(Exception):
    def __init__(self, description):
        self.hresult = EXCEPTION_OCCURRED
        self.excepinfo = (0, "Microsoft Excel", description, None, 0, ERROR_BASE + 1004)
        super().__init__(self.hresult, "Exception occurred.", self.excepinfo, None)


class Dispatch:
    """An object of the model, as Python sees it."""

    def __init__(self, target):
        vars(self)["target"] = target.target if isinstance(target, Dispatch) else target

    @property
    def _oleobj_(self):
        kind = self.target.vba_type_name
        attributes = SimpleNamespace(iid=RANGE_INTERFACE if kind == "Range" else kind)
        return SimpleNamespace(GetTypeInfo=lambda: SimpleNamespace(GetTypeAttr=lambda: attributes))

    def __getattr__(self, name):
        member = self.target.vba_member(name)
        if member is None or member.name != name:  # early binding minds the case
            raise AttributeError(name)
        if member.kind == "method" or name == "Range":
            return lambda *args, **named: self._invoke(name, *args, **named)
        return self._invoke(name)

    def __setattr__(self, name, value):
        _over_com(self.target.vba_set, name, to_vba(value))

    def __call__(self, *args):
        return self._invoke("Item", *args)

    def __iter__(self):
        return map(to_python, self.target.vba_iterate())

    def _invoke(self, name, /, *args, **named):
        args = [MISSING if value is None else to_vba(value) for value in args]
        named = {key: to_vba(value) for key, value in named.items() if value is not None}
        application = self.target.vba_get("Application") if name in _MENDED else None
        if application is not None and self.target.vba_type_name == _MENDED[name]:
            mended = getattr(application, f"com_{name.lower()}")
            return to_python(_over_com(mended, self.target, *args, **named))
        return to_python(_over_com(self.target.vba_get, name, args, named))


# Members for which excel_model.Excel stands in, since the model lacks them or differs from Excel.
_MENDED = dict.fromkeys(("Value", "Value2", "Width"), "Range")
_MENDED |= {"Copy": "Worksheet", "Open": "Workbooks"}


def _over_com(function, *args, **named):
    try:
        return function(*args, **named)
    except VBARuntimeError as refusal:
        raise ComError(refusal.description) from None


def to_python(value):
    if value is EMPTY or value is NOTHING or value is NULL:
        return None
    if value is MISSING:
        return PARAMETER_NOT_FOUND
    if isinstance(value, VBAErrorValue):
        return ERROR_BASE + value.number
    if isinstance(value, VBADate):
        return value.to_datetime().replace(tzinfo=dt.UTC)
    if isinstance(value, VBAArray):
        items = tuple(map(to_python, value.items))
        height = value.bounds[0][1] - value.bounds[0][0] + 1
        return items if value.dimensions == 1 else tuple(items[r::height] for r in range(height))
    if isinstance(value, Held):
        return value
    if isinstance(value, VBAObject):
        return Dispatch(value)
    if isinstance(value, decimal.Decimal):
        return decimal.Decimal(value)
    return int(value) if isinstance(value, VBAInt) else value


def to_vba(value):
    if isinstance(value, Dispatch):
        return value.target
    if isinstance(value, bool | float | str | Held):
        return value
    if isinstance(value, int):
        return VBAInt(value, "Long")
    if isinstance(value, dt.datetime):
        return VBADate.from_datetime(value.replace(tzinfo=None))
    if not isinstance(value, list | tuple):
        raise TypeError(f"{value!r} cannot be converted to a COM VARIANT")
    if not isinstance(value[0], list | tuple):
        return VBAArray([(0, len(value) - 1)], items=list(map(to_vba, value)))
    items = [to_vba(cell) for column in zip(*value, strict=True) for cell in column]
    return VBAArray([(0, len(value) - 1), (0, len(value[0]) - 1)], items=items)


class Held(VBAObject):
    """A Python object served to VBA."""

    def __init__(self, served):
        self.served = served

    def vba_get(self, name, args=(), named=None):
        if name not in self.served._public_methods_:
            raise error(438)
        try:
            result = getattr(self.served, name)(*map(to_python, args))
        except Exception as failure:
            raise error(440, f"Unexpected Python Error: {failure!r}") from failure
        assert not isinstance(result, tuple), "pywin32 would take a tuple for ByRef arguments"
        return EMPTY if result is None else to_vba(result)


YES_NO, OK, YES, NO = 4, 1, 6, 7  # a style of message box, and its answers
message_box = mock.Mock(return_value=1)


def load_windows_xlwings():
    """Set xlwings up as importing it on Windows does. This lasts as long as the process."""
    import xlwings

    if "xlwings._xlwindows" in sys.modules:
        return xlwings
    with (
        mock.patch.multiple(
            ctypes, create=True, oledll=mock.Mock(), windll=mock.Mock(), PyDLL=mock.Mock()
        ),
        _Installed(_pywin32()),
    ):
        windows = importlib.import_module("xlwings._xlwindows")
        udfs = importlib.import_module("xlwings.udfs")
        importlib.import_module("xlwings.com_server")
    atexit.unregister(windows.cleanup)
    windows.get_excel_hwnds = tuple  # as if this Excel were not the one in front
    xlwings.engines.add(xlwings.Engine(impl=windows.engine))
    xlwings.engines.active = xlwings.engines["excel"]
    xlwings.func, xlwings.arg = udfs.xlfunc, udfs.xlarg
    # What was imported before was not marked by these decorators.
    for name in ("_udfs", "_macros"):
        sys.modules.pop(f"sfa_xl.addin.excel.{name}", None)
    return xlwings


class _Installed:
    """Unlike mock.patch.dict, this keeps whatever else was imported meanwhile."""

    def __init__(self, modules):
        self._modules = modules

    def __enter__(self):
        sys.modules.update(self._modules)

    def __exit__(self, *_):
        for name in self._modules:
            del sys.modules[name]


def _pywin32():
    names = "pythoncom pywintypes win32api win32com win32con win32event win32gui win32process"
    modules = {name: mock.MagicMock() for name in [*names.split(), "win32timezone"]}
    com = modules["win32com"]
    modules |= {"win32com.client": com.client, "win32com.server": com.server}
    for name in ("dispatcher", "policy", "util"):
        modules[f"win32com.server.{name}"] = getattr(com.server, name)

    modules["pythoncom"].__file__ = "pythoncom.dll"
    modules["pythoncom"].CoInitialize = lambda: None
    modules["pywintypes"].configure_mock(com_error=ComError, TimeType=dt.datetime, IID=str)
    modules["win32api"].MessageBox = message_box
    modules["win32con"].configure_mock(MB_OK=0, MB_YESNO=YES_NO, MB_ICONINFORMATION=0x40)
    modules["win32process"].GetWindowThreadProcessId = lambda window: (1, 1)
    modules["win32timezone"].TimeZoneInfo.utc = lambda: dt.UTC
    com.client.Dispatch = Dispatch
    com.server.util.wrap = Held
    com.server.util.unwrap = lambda held: held.served
    return modules
