"""The model of Excel, joined to the installed add-in's real server. For Windows Python only.

This is still not Excel. But the VBA starts Python through xlwings' DLL, and every call goes between
two processes over COM: the VBA's to Python, and Python's back to the model.
"""

import json
import os

import pythoncom
import winerror
from excel_com import PARAMETER_NOT_FOUND, ComError, Dispatch, Held, to_python, to_vba
from excel_model import Excel, System, modules_of
from pyopenvba.interpreter._values import EMPTY, VBAInt, error
from win32com.server import policy, util
from win32com.server.exception import COMException

from sfa_xl.addin.excel import _client
from sfa_xl.addin.excel._vba import Launch

# Compiled from excel_served.idl.
LIBRARY = pythoncom.LoadTypeLib(os.environ["EXCEL_MODEL_TYPE_LIBRARY"])
TYPES = {
    LIBRARY.GetDocumentation(index)[0]: LIBRARY.GetTypeInfo(index)
    for index in range(LIBRARY.GetTypeInfoCount())
}
# Members by their COM numbers: the default one, the library's, then others as they are asked for.
MEMBERS = ["Item", "Range", "Copy", "Close", "InputBox"]
# The model wants the arguments of these by name.
ARGUMENTS = {
    "Copy": ("Before", "After"),
    "InputBox": ("Prompt", "Title", "Default", "Left", "Top", "HelpFile", "HelpContextID", "Type"),
}
SETTING = pythoncom.DISPATCH_PROPERTYPUT | pythoncom.DISPATCH_PROPERTYPUTREF

# Nobody is there to click OK, so the server keeps its messages, and is told when to say Yes.
KEEP_MESSAGES = """
import sys, win32api
sys.messages, sys.replies = [], []
def message_box(window, text, title="", style=0):
    import sys, win32con
    sys.messages.append(text)
    if style != win32con.MB_YESNO:
        return win32con.IDOK
    return win32con.IDYES if sys.replies and sys.replies.pop(0) == "yes" else win32con.IDNO
win32api.MessageBox = message_box
"""


class Served(policy.BasicWrapPolicy):
    """An object of the model, as COM offers it to the server."""

    def _wrap_(self, dispatch):
        self._obj_, self._com_interfaces_ = dispatch, []

    def _GetTypeInfoCount_(self):
        return 1

    def _GetTypeInfo_(self, index, locale):
        return 0, TYPES["Cells" if self._obj_.target.vba_type_name == "Range" else "AnythingElse"]

    def _getdispid_(self, name, flags):
        if self._obj_.target.vba_member(name) is None:
            raise COMException(scode=winerror.DISP_E_UNKNOWNNAME)
        if name not in MEMBERS:
            MEMBERS.append(name)
        return MEMBERS.index(name)

    def _invokeex_(self, number, locale, flags, arguments, named, provider):
        if number == pythoncom.DISPID_NEWENUM:
            return util.NewEnum(list(map(sent, self._obj_)))
        try:
            return sent(self._answer(MEMBERS[number], flags, list(map(received, arguments))))
        except ComError as refusal:
            _, source, description, _, _, code = refusal.excepinfo
            raise COMException(description, code, source) from None

    def _answer(self, name, flags, arguments):
        if flags & SETTING:
            return setattr(self._obj_, name, arguments[0])
        # Late binding tries each name as a property first, which must not run a method.
        reading = flags == pythoncom.DISPATCH_PROPERTYGET and name != "Item"
        if reading and self._obj_.target.vba_member(name).kind == "method":
            raise COMException(scode=winerror.DISP_E_MEMBERNOTFOUND)
        if name in ARGUMENTS:
            return self._obj_._invoke(name, **dict(zip(ARGUMENTS[name], arguments, strict=False)))
        while arguments and arguments[-1] is None:
            arguments.pop()
        return self._obj_._invoke(name, *arguments)


class Remote(Held):
    """An object of the server's, as the VBA sees it."""

    def vba_get(self, name, args=(), named=None):
        try:
            result = _client.invoke(self.served, name, *(sent(to_python(each)) for each in args))
        except pythoncom.com_error as failure:
            raise error(440, str(failure)) from failure
        return EMPTY if result is None else to_vba(received(result))


def sent(value):
    if isinstance(value, tuple):
        return list(map(sent, value))
    if isinstance(value, Dispatch):
        return util.wrap(value, usePolicy=Served)
    return value.served if isinstance(value, Remote) else value


def received(value):
    if isinstance(value, tuple):
        return list(map(received, value))
    if not isinstance(value, pythoncom.TypeIIDs[pythoncom.IID_IDispatch]):
        return None if value == PARAMETER_NOT_FOUND else value
    try:
        return util.unwrap(value)
    except (pythoncom.com_error, ValueError):
        return Remote(value)


class RealSystem(System):
    """Hands the folder, the DLL and the command that the VBA has named to the real DLL."""

    def call_XLPyDLLActivateAuto(self, result, command, mode):
        result.set(Remote(_client.server(Launch(self.folder, self.loaded[-1], command))))
        return VBAInt(0, "Long")


class ServedExcel(Excel):
    def __init__(self, addin):
        super().__init__(modules_of(addin), system=RealSystem)
        self.server = _client.server(_client.read_launch(addin))
        _client.invoke(self.server, "Exec", KEEP_MESSAGES)

    def click(self, command, *answers):
        replies = [answer for answer in answers if answer in ("yes", "no")]
        _client.invoke(self.server, "Exec", f"__import__('sys').replies = {replies}")
        super().click(command, *(answer for answer in answers if answer not in replies))

    def ask_server(self, expression):
        """The value that an expression has there."""
        held = _client.invoke(self.server, "Eval", f"__import__('json').dumps({expression})")
        return json.loads(_client.invoke(self.server, "Str", held))

    @property
    def told(self):
        return self.ask_server("__import__('sys').messages") + super().told
