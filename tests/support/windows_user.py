"""What happens on a Windows computer, as a script for a Python there that may have no pytest.

Run it with the names of its functions. Each prints "done" when it has had its effect.
"""

import os
import sys
from pathlib import Path

from sfa_xl.addin.excel import _client

ADDIN = Path(os.environ["APPDATA"], "Microsoft/Excel/XLSTART/sfa-xl.xlam")

# A batch that cannot finish in the process that starts it. Workers would hide their own failure.
BATCH = """
import sfa_xl, unittest.mock
with unittest.mock.patch("sfa_xl.fitting._analysis.Analysis.__init__", side_effect=AssertionError):
    fits = sfa_xl.fit("a*x", [1, 2, 3], {"two": [2, 4, 6], "three": [3, 6, 9]}, executor=2)
assert [round(fit.params["a"], 9) for fit in fits.values()] == [2, 3]
"""


def fit_over_com():
    _client.fit_boxbod(str(ADDIN))


def batch():
    exec(BATCH, {})


def batch_in_the_server():
    _client.invoke(_client.server(_client.read_launch(ADDIN)), "Exec", BATCH)


def open_excels_window():
    import win32gui

    kind = win32gui.WNDCLASS()
    kind.lpszClassName, kind.lpfnWndProc = "XLMAIN", {}
    win32gui.CreateWindow(win32gui.RegisterClass(kind), "Excel", 0, 0, 0, 9, 9, 0, 0, 0, None)


def read_shortcuts():
    import pythoncom
    from win32com.shell import shell

    for path in sorted(Path(os.environ["APPDATA"]).rglob("*.lnk")):
        link = pythoncom.CoCreateInstance(
            shell.CLSID_ShellLink, None, pythoncom.CLSCTX_INPROC_SERVER, shell.IID_IShellLink
        )
        link.QueryInterface(pythoncom.IID_IPersistFile).Load(str(path))
        print(ascii((link.GetPath(0)[0], link.GetArguments(), link.GetWorkingDirectory())))


def stay():
    sys.stdin.read()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
        print("done", flush=True)
