"""Internal: the LibreOffice Calc host.

_build       the .oxt
_install     install, uninstall, and the checks of `sfa-xl doctor`
extension/   runs inside LibreOffice, and passes every call down a pipe
_worker      the other end of the pipe, in our Python; installed extensions hold its path
_spelling    Calc's addresses and sheet names, in Excel's formulas
"""

from sfa_xl.addin.calc._build import build
from sfa_xl.addin.calc._install import checks, install, uninstall

__all__ = ["build", "checks", "install", "uninstall"]
