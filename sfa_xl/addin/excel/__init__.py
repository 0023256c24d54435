"""Internal: the Excel host, over xlwings.

Setting it up:

    _machine       what has to be known about this computer
    _vba           the VBA modules and the ribbon
    _build         the .xlam, and the stamp that marks it as ours
    _install       install and uninstall
    _doctor        the checks of `sfa-xl doctor`
    _client        starts and calls the server as Excel does, for the doctor

Running. Installed add-ins hold the paths of the first three, which therefore cannot change:

    _launch        how Excel starts Python
    _udfs          where the worksheet functions arrive
    _macros        where the ribbon's buttons arrive
    _environment   mends the variables that Python is started with on Windows
    _book          a workbook as the Host of a command
    _formulas      its formulas, names and tables, for solving a sheet
    _escape        notices Esc, which cancels a command
    _native        what differs between Windows and a Mac
"""

from sfa_xl.addin.excel._build import build
from sfa_xl.addin.excel._doctor import checks
from sfa_xl.addin.excel._install import install, uninstall

__all__ = ["build", "checks", "install", "uninstall"]
