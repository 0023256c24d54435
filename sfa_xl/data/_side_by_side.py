"""Readings that stand side by side: what their headers say, and stacking them into one column.

The rules are our own. Adjacent columns are replicates if one heading is merged over them, or
repeated, or numbered. They are levels of a second predictor if each is headed by a value.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from sfa_xl.base import SfaError, counted, listed
from sfa_xl.data._table import SHARED_NAME, Table, distinct
from sfa_xl.data._values import Column
from sfa_xl.formula import name_text, plain_name

ALL = "all"
Run = Sequence[Column]


def stacked(table: Table, runs: Mapping[str, Run]) -> Table:
    """Each run becomes one column of that name. A row is repeated for each of its readings."""
    depth, used = max(map(len, runs.values())), {c.name for run in runs.values() for c in run}
    rest = {name: column for name, column in table.columns.items() if name not in used}
    long = replace(table, columns=rest).take(np.repeat(np.arange(len(table.rows)), depth))
    columns = {**long.columns, **{name: _joined(name, run, depth) for name, run in runs.items()}}
    predictors = tuple(name for name in table.predictors if name in rest)
    if all(column.header in (None, "", name) for name, column in rest.items()):
        notes = tuple(note for note in table.reading.notes if not note.startswith(SHARED_NAME))
        long = replace(long, reading=replace(table.reading, notes=notes))
    return replace(long, columns=columns, responses=tuple(runs), predictors=predictors)


def _joined(name: str, run: Run, depth: int) -> Column:
    """A short run is padded with cells that have no origin, which are not counted as missing."""
    types = {column.cells.dtype for column in run}
    kind = types.pop() if len(types) == 1 and len(run) == depth else object
    cells = np.empty((len(run[0].cells), depth), dtype=kind)
    origins = np.full(cells.shape, None)
    for at, (column, own) in enumerate(zip(run, _reading_names(name, run), strict=True)):
        cells[:, at] = column.cells
        origins[:, at] = replace(column, name=own) if column.origins is None else column.origins
    rows = np.repeat(run[0].rows, depth)
    return Column(name, cells.ravel(), rows, declared=True, origins=origins.ravel())


def _reading_names(name: str, run: Run) -> list[str]:
    """Control 1 and Control 2, where a merged or repeated header gave them Control and column3."""
    if all(_header(column) == column.name for column in run):
        return [column.name for column in run]
    headers = [text or name for text in filled_on([_header(column) for column in run])]
    headers = headers if len(set(headers)) < len(headers) else [name] * len(run)
    return [f"{header} {headers[:at].count(header) + 1}" for at, header in enumerate(headers)]


def filled_on(texts: Sequence[str]) -> list[str]:
    """Each blank takes the text before it, as the rest of a merged cell does."""
    filled = list(texts)
    for at in range(1, len(filled)):
        filled[at] = filled[at] or filled[at - 1]
    return filled


# Replicates

_NO_HEADER = re.compile(r"Unnamed: \d+")  # as pandas calls the rest of a merged header
_UNIT_AT_END = re.compile(r"\s*[(\[][^()\[\]]*[^\d()\[\]][)\]]$")
_NUMBERING = re.compile(
    r"[\s_:.,(\[#-]*(?:(?<![^\W_])(?:rep(?:licate)?|run|trial|well|[ynr])[\s_.#-]*)?"
    r"\d+[)\]]?(?=\D*$)|[\s_:-]+[a-f]$",
    re.IGNORECASE,
)


def _header(column: Column) -> str:
    header = column.name if column.header is None else column.header
    return "" if _NO_HEADER.fullmatch(header) else header


def _unnumbered(header: str) -> str:
    """OD (AU) for 'OD 2 (AU)'. The 5 of '5 uM' is no replicate's number."""
    unit = found[0] if (found := _UNIT_AT_END.search(header)) else ""
    name = header.removesuffix(unit)
    mark = _NUMBERING.search(name)
    if mark is None or re.fullmatch(r"[^\d=]*= ?[\d.,]+\D*|[\d.,]+\D+", name):
        return header
    return (name[: mark.start()] + name[mark.end() :] + unit).strip()


def _runs_where(columns: Run, continues: Callable[[Run, Column], bool]) -> list[Run]:
    runs = [[columns[0]]]
    for column in columns[1:]:
        if continues(runs[-1], column):
            runs[-1].append(column)
        else:
            runs.append([column])
    return list(runs)


def _has_headings_above(columns: Run) -> bool:
    return bool(columns[0].above) and len({column.above for column in columns} - {""}) > 1


def _is_next_number(run: Run, column: Column) -> bool:
    headers = [_header(each) for each in run]
    stems = (_unnumbered(headers[-1]), headers[0])
    return _header(column) not in headers and _unnumbered(_header(column)) in stems


def _headed_runs(columns: Run) -> list[Run]:
    """The runs that the headers themselves show."""
    if _has_headings_above(columns):
        return _runs_where(columns, lambda run, column: column.above in ("", run[0].above))
    merged = _runs_where(columns, lambda run, column: _header(column) in ("", _header(run[0])))
    return merged if len(merged) < len(columns) else _runs_where(columns, _is_next_number)


def unreplicated(columns: Run) -> list[Column]:
    """Those that are headed unlike their neighbours."""
    return [run[0] for run in _headed_runs(columns) if len(run) == 1]


def replicates_advice(columns: Run) -> str:
    """A sentence that names the option, if these y columns look like replicates."""
    runs = _headed_runs(columns) if columns else []
    sizes = [len(run) for run in runs]
    if 2 * sizes.count(1) >= len(sizes):
        return ""
    count, what = (ALL, "one curve") if len(runs) == 1 else (max(sizes), f"{len(runs)} curves")
    names = listed(column.shown for column in max(runs, key=len))
    return f"If {names} are replicates, set replicates={count} to fit {what} with no restacking."


def replicate_runs(columns: Run, count: str) -> dict[str, Run]:
    """The curves, each by its name. `count` is a number or ALL. An empty column holds its place."""
    runs, size = _headed_runs(columns), len(columns) if count == ALL else int(count)
    if max(map(len, runs)) != size:
        if len(columns) % size:
            raise SfaError(
                f"replicates={count} cannot share out the {counted(len(columns), 'y column')}, "
                f"{listed(column.shown for column in columns)}. Check the number, or list the "
                f"columns with y=. {replicates_advice(columns)}".strip()
            )
        _refuse_interleaved(columns, size)
        ends = set(accumulate(map(len, runs)))
        cuts = set(range(size, len(columns) + 1, size))
        if not (ends <= cuts or cuts <= ends):
            raise SfaError(
                f"replicates={count} would mix columns that are headed as different curves. "
                + (replicates_advice(columns) or "Check the number, or rename the columns.")
            )
        runs = [columns[at : at + size] for at in range(0, len(columns), size)]
    names = [run[0].above if _has_headings_above(columns) else _common_name(run) for run in runs]
    if len(runs) == 1:
        names = [_common_name(columns)]
    elif not all(names) or len(set(names)) < len(names):
        names = [span_name(run) for run in runs]
    kept = [[column for column in run if column.sample] or run for run in runs]
    return dict(zip(distinct(names)[0], kept, strict=True))


def _refuse_interleaved(columns: Run, size: int) -> None:
    """As in WT 1, KO 1, WT 2, KO 2. Wells such as A1, B1, A2, B2 could be meant either way."""
    curves: dict[str, list[str]] = {}
    for column in columns:
        curves.setdefault(_unnumbered(_header(column)), []).append(column.name)
    ordered = [name for names in curves.values() for name in names]
    alike = all(len(names) == size > 1 and len(stem) > 1 for stem, names in curves.items())
    if alike and ordered != [column.name for column in columns]:
        raise SfaError(
            "The replicates of one curve have to be next to each other, and these take turns. "
            f"List them in order, as in y={', '.join(map(name_text, ordered))}."
        )


def _common_name(run: Run) -> str:
    first, *others = [header for header in map(_header, run) if header] or [""]
    if all(first in (header, _unnumbered(header)) for header in others):
        return first
    stems = set(map(_unnumbered, (first, *others)))
    return stems.pop() if len(stems) == 1 else ""


def span_name(run: Run) -> str:
    return run[0].name if len(run) == 1 else f"{run[0].name} to {run[-1].name}"


# Levels of a second predictor

_LEVEL = re.compile(r"(\D*?|.*[ =:])(-?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?([^\d()]*)\D*")
_NONE_ADDED = re.compile(
    r"control|ctrl|vehicle.*|(?:[\d.,]+ ?% )?dmso|none|(?:no|without) .*", re.IGNORECASE
)
_SCALED_UNIT = re.compile(r"([fpnuμmk]?)((?:M|mol|g|L|l|s|V|A|Pa|Hz)(?:/\w+)?)")
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3}


def levels_of(columns: Run) -> tuple[list[float], str] | None:
    """The value that heads each column, in the commonest unit, and that unit. A control is 0."""
    if len(columns) < 2:
        return None
    own = [c.above if _has_headings_above(columns) else _header(c) for c in columns]
    headers = [plain_name(text) for text in filled_on(own)]
    found = {h: _LEVEL.fullmatch(h) for h in headers if not _NONE_ADDED.fullmatch(h)}
    parts = {h: (m[1], _pointed(m[2], headers), m[3].strip()) for h, m in found.items() if m}
    if len(parts) < max(len(found), 2) or len({before for before, _, _ in parts.values()}) > 1:
        return None
    units = Counter(unit for _, number, unit in parts.values() if float(number))
    unit = max(units, key=units.__getitem__, default="")
    values = {}
    for header, (_, number, own_unit) in parts.items():
        power = 0 if own_unit == unit or not float(number) else _power_between(own_unit, unit)
        if power is None:
            return None
        values[header] = float(f"{float(number) * 10.0**power:.15g}")
    return [values.get(header, 0.0) for header in headers], unit


def _pointed(number: str, headers: Sequence[str]) -> str:
    """2,000 is two thousand, unless another header has a decimal comma."""
    is_decimal = any(re.search(r"\b0,\d|\d,(?!\d{3}(?!\d))\d", header) for header in headers)
    return number.replace(",", "." if is_decimal else "")


def _power_between(one: str, other: str) -> int | None:
    first, second = _SCALED_UNIT.fullmatch(one), _SCALED_UNIT.fullmatch(other)
    if not (first and second and first[2] == second[2]):
        return None
    return _POWERS[first[1]] - _POWERS[second[1]]
