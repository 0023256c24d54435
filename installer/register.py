"""Points Excel and LibreOffice at the Python beside this file, or takes their add-ins away.

The set-up program runs it there, as `python.exe register.py add|remove FILE`, and shows the user
what it writes to FILE. If `add` fails, both applications keep the Python that they had.
"""

import math
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Empty files that say which add-ins this Python has been given.
MARKS = _EXCEL_MARK, _CALC_MARK = "used-by-excel", "used-by-calc"
_BROKEN, _REFUSED = 1, 2  # exit statuses; the user can mend a refusal and try again


def add() -> str:
    # Imported here, so that a damaged package is reported like any other failure.
    from sfa_xl.addin import excel
    from sfa_xl.addin.excel._machine import this_machine

    _try_a_fit()
    machine = this_machine()
    earlier = machine.addin.read_bytes() if machine.addin.is_file() else None
    (HERE / _EXCEL_MARK).touch()
    excel.install(machine)
    try:
        about_calc = _add_to_calc()
    except BaseException:
        machine.addin.unlink() if earlier is None else machine.addin.write_bytes(earlier)
        raise
    about_excel = (
        "Start Excel, or restart it if it is open. On the new SFA tab, click Example to see a fit."
        if machine.find_excel()
        else "Excel was not found on this computer. Once it is installed, it will have an SFA tab."
    )
    return f"{about_excel} {about_calc}"


def _try_a_fit() -> None:
    """With everything loaded that Excel will ask for."""
    import sfa_xl.addin.excel._macros
    import sfa_xl.addin.excel._udfs
    from sfa_xl.addin._self_test import TOLERANCE, A
    from sfa_xl.report.sheets import BOXBOD_MODEL, BOXBOD_X, BOXBOD_Y

    found = sfa_xl.fit(BOXBOD_MODEL, BOXBOD_X, BOXBOD_Y).params["a"]
    if not math.isclose(found, A, rel_tol=TOLERANCE):
        raise ArithmeticError(f"a trial fit gave {found}, not {A}")


def _add_to_calc() -> str:
    from sfa_xl import SfaError
    from sfa_xl.addin.calc._install import find_unopkg, install

    if find_unopkg() is None:
        return ""
    try:
        install()
    except SfaError as error:
        # The extension that Calc has would be left without its Python.
        if any(HERE.parent.glob(f"python-*/{_CALC_MARK}")):
            raise
        return f"LibreOffice was left out; to add it, run this program again. {error}"
    (HERE / _CALC_MARK).touch()
    return "LibreOffice Calc has a new sfa-xl menu."


def remove() -> str:
    """An add-in that has since been installed from another Python is left alone."""
    from sfa_xl.addin import calc, excel
    from sfa_xl.addin.calc._install import runs_this_python
    from sfa_xl.addin.excel._build import read_stamp
    from sfa_xl.addin.excel._machine import this_machine

    if (HERE / _CALC_MARK).exists() and runs_this_python():
        calc.uninstall()
    machine = this_machine()
    stamp = read_stamp(machine.addin)
    if stamp is not None and Path(stamp.python).resolve().parent == HERE:
        excel.uninstall(machine)
    return ""


def main(action: str, report: str) -> int:
    try:
        status, said = 0, {"add": add, "remove": remove}[action]()
    except Exception as error:
        status, said = _REFUSED, str(error)
        if type(error).__name__ != "SfaError":  # which may be what cannot be imported
            status = _BROKEN
            said = (
                f"sfa-xl's Python does not work here ({type(error).__name__}: {error}). Ask "
                f"whether security software stops programs in {HERE.parent}."
            )
    Path(report).write_text(" ".join(said.split()), encoding="utf-16-le")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
