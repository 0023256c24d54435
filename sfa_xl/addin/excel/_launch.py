"""How Excel starts Python: the command lines, and what they call first.

Installed add-ins hold this path and `load_xlwings`.
"""

import atexit
import re
import sys
from pathlib import PurePath
from types import ModuleType

# Ignore PYTHONPATH and its kin, and keep the current folder, often a workbook's, off sys.path.
ISOLATION = ("-E", "-P")

# Excel does not activate a conda environment, whose libraries must be on the PATH.
FIND_LIBRARIES = (
    "import os, sys; "
    "os.environ['PATH'] = os.pathsep.join("
    "[os.path.join(sys.prefix, 'Library', 'bin'), os.environ.get('PATH', '')])"
)
LOAD_XLWINGS = f"from {__name__} import load_xlwings; xlwings = load_xlwings()"
UDF_MODULE = "sfa_xl.addin.excel._udfs"


def load_xlwings() -> ModuleType:
    """xlwings, in a sound environment, and without what it does when Python exits.

    On Windows that is to kill every Excel that shows no workbook. On a Mac it is to run a macro
    called CleanUp, which could only be one of the user's.
    """
    if sys.platform == "win32":
        from sfa_xl.addin.excel._environment import restore_environment

        restore_environment()  # first, because importing pywin32 writes to TEMP
    try:
        import xlwings
    finally:
        for name in ("xlwings._xlwindows", "xlwings._xlmac"):
            if engine := sys.modules.get(name):
                atexit.unregister(engine.cleanup)
    module: ModuleType = xlwings
    return module


def server_command(python: PurePath) -> str:
    """For Windows, from Python's own folder. xlwings' DLL fills in $(CLSID)."""
    code = f"{FIND_LIBRARIES}; {LOAD_XLWINGS}; xlwings.serve('$(CLSID)')"
    return f'".\\{python.name}" {" ".join(ISOLATION)} -c "{code}"'


def shell_command(python: PurePath) -> str:
    """For a Mac, where xlwings' AppleScript splits at "|" and hands the rest to a shell as is."""
    escaped = re.sub(
        rb"[^A-Za-z0-9/._]",
        lambda match: b"\\%03o" % match[0][0],
        str(python).encode("utf-8", "surrogateescape"),
    )
    return f"\"$(printf '{escaped.decode()}')\" {' '.join(ISOLATION)}"
