"""Run one of LibreOffice's solvers on a workbook. For a Python that can import uno.

python3 calc_solver.py PIPE JOB

JOB is JSON, with the arguments of `main`.
Prints, as JSON, the values found, the seconds that solving took, and every setting in force.
"""

import json
import sys
import time
from pathlib import Path

import uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException
from com.sun.star.sheet import SolverConstraint

_OPERATOR = "com.sun.star.sheet.SolverConstraintOperator"


def connect(pipe):
    local = uno.getComponentContext()
    resolver = local.ServiceManager.createInstance("com.sun.star.bridge.UnoUrlResolver")
    for _ in range(600):
        try:
            return resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ComponentContext")
        except NoConnectException:
            time.sleep(0.1)
    raise SystemExit("LibreOffice did not start")


def main(pipe, path, service, settings, objective, changing, limits):
    """`limits` has a cell, "LESS_EQUAL" or "GREATER_EQUAL", and a number for each bound."""
    context = connect(pipe)
    create = context.ServiceManager.createInstanceWithContext
    desktop = create("com.sun.star.frame.Desktop", context)
    hidden = (PropertyValue(Name="Hidden", Value=True),)
    book = desktop.loadComponentFromURL(Path(path).resolve().as_uri(), "_blank", 0, hidden)
    book.calculateAll()
    cell = book.Sheets.getByIndex(0).getCellRangeByName
    solver = create(service, context)
    if solver is None:
        raise SystemExit(f"{service} is not installed")
    solver.Document, solver.Maximize = book, False
    solver.Objective = cell(objective).CellAddress
    solver.Variables = tuple(cell(each).CellAddress for each in changing)
    solver.Constraints = tuple(
        SolverConstraint(cell(each).CellAddress, uno.Enum(_OPERATOR, relation), limit)
        for each, relation, limit in limits
    )
    for name, value in settings.items():
        solver.setPropertyValue(name, value)
    names = [each.Name for each in solver.getPropertySetInfo().getProperties()]
    in_force = {name: solver.getPropertyValue(name) for name in names}
    start = time.perf_counter()
    solver.solve()
    seconds = time.perf_counter() - start
    print(json.dumps({"values": solver.Solution, "seconds": seconds, "settings": in_force}))
    book.close(True)


if __name__ == "__main__":
    main(sys.argv[1], **json.loads(sys.argv[2]))
