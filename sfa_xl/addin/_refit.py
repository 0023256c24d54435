"""The Refit command: a report made again from its Settings and Data sheets in the open workbook."""

from collections.abc import Iterator
from contextlib import suppress

from sfa_xl.addin._commands import add_report
from sfa_xl.addin._host import Host
from sfa_xl.base import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS, SfaError, quoted
from sfa_xl.data import Cell, Grid
from sfa_xl.report.sheets import (
    COMPARISON_NAMES,
    GROUP_NAMES,
    REPORT_NAMES,
    SOLVED_NAMES,
    Settings,
    has_settings,
    job_of,
    read_settings,
    solved_sheet_of,
)

_SETTINGS, _DATA = "settings", "data"
_PARTS = {
    name.casefold() for name in (*REPORT_NAMES, *GROUP_NAMES, *COMPARISON_NAMES, *SOLVED_NAMES)
}
# A host cannot say how far a sheet is used. This is read first, and no shorter gap ends a sheet.
_FIRST_ROWS, _FIRST_COLUMNS = 256, 16


def refit(host: Host) -> None:
    names = {name.casefold(): name for name in host.sheet_names()}
    suffix = _suffix_in_view(host.active_sheet().casefold(), list(names))
    settings = None if suffix is None else _settings_on(host, names[_SETTINGS + suffix])
    if suffix is None or settings is None:
        raise SfaError(
            "Refit makes a report again from its Settings sheet. Go to a sheet of the report that "
            "you want, or make one first with Fit."
        )
    if _DATA + suffix not in names:
        raise SfaError(
            f"This workbook has no sheet {quoted('Data' + suffix)}. Give the sheet that holds the "
            "report's data that name again."
        )
    add_report(host, job_of(settings, _used_cells(host, names[_DATA + suffix])))
    if (sheet := solved_sheet_of(settings)) in host.sheet_names():
        host.tell(
            f"Refit has solved the report's own copy of {quoted(str(sheet))}. If you have changed "
            "that sheet since, or want the values written into it, go there and choose Solve."
        )


def reports_at_hand(host: Host) -> Iterator[Settings]:
    """The settings of the report in view; or if none is, of every report, the latest first."""
    names = {name.casefold(): name for name in host.sheet_names()}
    every = [name for key, name in reversed(names.items()) if key.startswith(_SETTINGS)]
    suffix = _suffix_in_view(host.active_sheet().casefold(), list(names))
    chosen = every if suffix is None else [names[_SETTINGS + suffix]]
    for name in chosen:
        with suppress(SfaError):  # a fault in some other report is no reason to stop
            yield from filter(None, [_settings_on(host, name)])


def _settings_on(host: Host, sheet: str) -> Settings | None:
    grid = _used_cells(host, sheet)
    return read_settings(grid, "this workbook") if has_settings(grid) else None


def _suffix_in_view(active: str, names: list[str]) -> str | None:
    """What follows the names of its report's sheets, such as " (2)", or those of the only one."""
    suffixes = [name.removeprefix(_SETTINGS) for name in names if name.startswith(_SETTINGS)]
    own = [suffix for suffix in suffixes if active in {part + suffix for part in _PARTS}]
    of_another = active.rpartition(" (")[0] in _PARTS or active in _PARTS - {_DATA}
    found = own or ([] if of_another else suffixes)
    return found[0] if len(found) == 1 else None


def _used_cells(host: Host, sheet: str) -> Grid:
    """From A1, in blocks that double until one is empty. The top rows give the width."""
    width = _FIRST_COLUMNS
    while width < MAX_SHEET_COLUMNS and _filled(host.read(sheet, 1, width + 1, _FIRST_ROWS, width)):
        width *= 2
    rows: list[list[Cell]] = []
    while count := min(max(len(rows), _FIRST_ROWS), MAX_SHEET_ROWS - len(rows)):
        block = host.read(sheet, len(rows) + 1, 1, count, width)
        if not _filled(block):
            break
        rows += map(list, block)
    return rows


def _filled(block: Grid) -> bool:
    return any(cell not in (None, "") for row in block for cell in row)
