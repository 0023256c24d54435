"""From cells to the graph.

A cell's precedents are settled before it is, with a stack of our own, since a chain of cells may be
far deeper than Python's. A formula with no live precedent is a constant and keeps the value that
is stored with it, whatever function made it. Any other is interpreted, which adds its nodes.
"""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from sfa_xl.base import MAX_MODEL_CELLS, MAX_RANGE_READS, SfaError, heartbeat, quoted
from sfa_xl.cells._functions import BY_ADDRESS, call
from sfa_xl.cells._graph import Graph
from sfa_xl.cells._syntax import (
    Expression,
    Reference,
    UnreadableError,
    parse_formula,
    parse_pattern,
)
from sfa_xl.cells._values import (
    VALUE,
    Array,
    Fault,
    Interpreter,
    Scalar,
    UnsupportedError,
    Value,
    caught,
    element,
    elementwise,
)
from sfa_xl.cells._workbook import Address, Range, Workbook
from sfa_xl.data import CellError, Stored

_BROKEN = "#REF!"
_MOVING = ("OFFSET", "INDIRECT")  # their precedents are known only once they are calculated
_LEAVES = ("reference", "name", "table")
_HEARTBEAT_CELLS = 512
# Cells. A range up to this size keeps its blanks, so that it matches others of its shape.
_LONGEST_UNCUT = 2**16


class _WaitingError(Exception):
    """These cells have to be settled first."""

    def __init__(self, cells: list[Address]) -> None:
        self.cells = cells


class _Parsed(NamedTuple):
    tree: Expression
    precedents: list[Expression]
    singles: list[Reference]  # those that are one cell of the same sheet, which is most of them
    others: list[Expression]
    is_moving: bool
    is_broken: bool


class Compiler(Interpreter):
    """`values` has what each cell came to, precedents first. `homes` has each node's first cell."""

    def __init__(self, workbook: Workbook, changing: list[Address]) -> None:
        super().__init__(Graph(len(changing)))
        self.workbook = workbook
        self.values: dict[Address, Scalar] = {cell: at for at, cell in enumerate(changing)}
        self.homes: dict[int, Address] = dict(enumerate(changing))
        self._is_live: dict[tuple[str, int, int], bool] = dict.fromkeys(changing, True)
        self._ranges_live: dict[Range, bool] = {}
        self._changing = set(changing)
        self._refused: dict[Address, UnsupportedError] = {}
        self._parsed: dict[tuple[str, str], _Parsed] = {}
        self._arrays: dict[Address | Range, Value] = {}
        self._opened: set[Address] = set()
        self._circular: set[Address] = set()
        self._naming: list[str] = []
        self._reads = 0

    def result(self, tree: Expression, sheet: str) -> Array:
        """What a formula of Solver's comes to. Raises UnsupportedError."""
        while True:
            try:
                self.cell = Address(sheet, 1, 1)
                return self.array(caught(self.evaluate, tree, True))
            except _WaitingError as waiting:
                self._settle(waiting.cells)

    def place(self, tree: Expression) -> Range | None:
        """The cells that a reference or a name stands for, if that takes no calculation."""
        try:
            found = caught(self.evaluate, tree, False)
        except _WaitingError:
            return None
        return found if type(found) is Range else None

    # Settling cells

    def _settle(self, cells: list[Address]) -> None:
        stack = cells[::-1]
        while stack:
            cell = stack[-1]
            if cell in self._is_live:
                stack.pop()
                continue
            self._opened.add(cell)
            try:
                self._is_live[cell] = self._settle_one(cell)
            except _WaitingError as waiting:
                stack += reversed(waiting.cells)
                continue
            self._opened.remove(cell)
            if len(self._is_live) % _HEARTBEAT_CELLS == 0:
                heartbeat()
                self._check_size()

    def _check_size(self) -> None:
        if len(self._is_live) + len(self._opened) > MAX_MODEL_CELLS:
            raise SfaError(
                f"The objective depends on more than {MAX_MODEL_CELLS:,} formulas, which is the "
                "limit. Use fewer rows, or type the model as one formula and use Fit."
            )

    def _settle_one(self, cell: Address) -> bool:
        """Whether it is live."""
        grid = self.workbook.grid(cell.sheet)
        span = grid.arrays.get(cell[1:])
        self.cell = first = cell if span is None else Address(cell.sheet, span.top, span.left)
        is_live = True
        try:
            parsed = self._parse(grid.pattern(first[1:]) or "", cell.sheet)
            is_live = self._has_live_precedent(parsed)
            if is_live and cell in self._circular:
                raise _circular(cell)
            is_stored = cell[1:] in grid.values
            if is_stored and not (is_live or parsed.is_moving):
                return False
            if parsed.is_broken and is_live:
                raise _broken(cell)
            if span is None:
                value = caught(self._one_value, parsed.tree, grid.dynamic)
            else:
                if first not in self._arrays:
                    self._arrays[first] = self.array(caught(self.evaluate, parsed.tree, True))
                value = element(self._arrays[first], cell.row - span.top, cell.column - span.left)
        except UnsupportedError as error:
            self._refused[cell] = UnsupportedError(error.reason, error.cell or cell)
            return True
        if is_stored and not (is_live or self.is_live(value)):
            return False
        self._keep(cell, self.graph.number(0.0) if value is None else value)
        return is_live or self.is_live(value)

    def _one_value(self, tree: Expression, is_array: bool) -> Value:
        return element(self.operand(tree, is_array), 0, 0)

    def _keep(self, cell: Address, value: Scalar | Stored) -> Scalar:
        if type(value) is int and (known := self.graph.known[value]) is not None:
            value = known
        if isinstance(value, float):
            value = self.graph.datum(value)
        elif isinstance(value, CellError | Fault):
            value = Fault(value.code, getattr(value, "cell", None) or cell)
        if type(value) is int:
            self.homes.setdefault(value, cell)
        self.values[cell] = value
        return value

    def _parse(self, pattern: str, sheet: str) -> _Parsed:
        if (parsed := self._parsed.get((pattern, sheet))) is None:
            try:
                tree = parse_pattern(pattern)
            except UnreadableError:
                raise UnsupportedError("is written in a way that cannot be read") from None
            parts = list(self._needed_parts(tree, sheet, ()))
            precedents = [part for part in parts if part.kind in ("reference", "table")]
            parsed = self._parsed[pattern, sheet] = _Parsed(
                tree,
                precedents,
                [part.value for part in precedents if _is_single(part)],
                [part for part in precedents if not _is_single(part)],
                any(part.value in _MOVING or part.kind in ":#" for part in parts),
                any(part.value == CellError(_BROKEN) for part in parts),
            )
        return parsed

    def _needed_parts(
        self, tree: Expression, sheet: str, within: tuple[object, ...]
    ) -> Iterator[Expression]:
        """With names written out, and without references of which only the place is used."""
        yield tree
        is_name = tree.kind == "name" and tree.value not in within
        if is_name and (named := self._definition(sheet, *tree.value)):
            yield from self._needed_parts(named, sheet, (*within, tree.value))
        by_place = tree.kind == "call" and tree.value in BY_ADDRESS
        for at, arg in enumerate(tree.args):
            if not (by_place and at == 0 and arg.kind in _LEAVES):
                yield from self._needed_parts(arg, sheet, within)

    def precedents(self, cell: Address, shift: tuple[int, int] = (0, 0)) -> list[Range]:
        """Those that its formula names, or would name if it were filled so far."""
        self.cell, pattern = cell.moved(*shift), self.workbook.grid(cell.sheet).pattern(cell[1:])
        try:
            return self._ranges_in(self._parse(pattern, cell.sheet).precedents) if pattern else []
        except UnsupportedError:
            return []

    def _ranges_in(self, parts: list[Expression]) -> list[Range]:
        found = []
        for part in parts:
            # One that is in another workbook cannot depend on the changing cells.
            if part.kind == "table" or "[" not in part.value.sheet:
                found.append(caught(self.evaluate, part, False))
        return [each for each in found if type(each) is Range]

    def _has_live_precedent(self, parsed: _Parsed) -> bool:
        waiting: list[Address] = []
        is_live = self._any_live([each.cell(*self.cell) for each in parsed.singles], waiting)
        for cells in self._ranges_in(parsed.others):
            is_live |= self._holds_live(cells, waiting)
        if waiting:
            raise _WaitingError(waiting)
        return is_live

    def _any_live(self, cells: Iterable[tuple[str, int, int]], waiting: list[Address]) -> bool:
        is_live = False
        for cell in cells:
            if (known := self._is_live.get(cell)) is not None:
                is_live |= known
            elif cell in self._opened:
                self._circular.add(Address(*cell))
            elif self.workbook.has_formula(cell):
                waiting.append(Address(*cell))
        return is_live

    def _holds_live(self, cells: Range, waiting: list[Address]) -> bool:
        known, before = self._ranges_live, len(waiting)
        if cells[1:3] == cells[3:]:
            return self._any_live([cells[:3]], waiting)
        if cells in known:
            return known[cells]
        shorter, last = cells.parted()
        is_live = self._any_live(self._addresses(last if shorter in known else cells), waiting)
        is_live |= known.get(shorter, False)
        if len(waiting) == before:
            known[cells] = is_live
        return is_live

    def _addresses(self, cells: Range) -> Iterator[Address]:
        used = self.workbook.clipped(cells)
        self.count_reads(used.shape[0] * used.shape[1])
        return used.addresses()

    def count_reads(self, count: int) -> None:
        self._reads += count
        heartbeat()
        if self._reads > MAX_RANGE_READS:
            raise SfaError(
                f"The ranges in the formulas come to more than {MAX_RANGE_READS:,} cells, which is "
                f"the limit; it was reached at {self.cell.text()}. Make the ranges smaller, or "
                "put what every row repeats in a cell of its own."
            )

    # Reading cells

    def read(self, cell: Address) -> Scalar:
        if cell in self.values:
            self.workbook.seen.add(cell)
            return self.values[cell]
        if cell in self._refused:
            raise self._refused[cell]
        if self._is_unsettled(cell):
            raise _circular(cell) if cell in self._opened else _WaitingError([cell])
        stored = self.workbook.value(cell)
        if isinstance(stored, CellError) and stored.code == _BROKEN:
            raise _broken(cell)
        return self._keep(cell, stored)

    def is_calculated(self, cell: Address) -> bool:
        """Whether its formula was interpreted, since it has a live precedent."""
        return self._is_live.get(cell, False) and cell not in self._changing

    def _is_unsettled(self, cell: Address) -> bool:
        return cell not in self._is_live and self.workbook.has_formula(cell)

    def array(self, value: Value) -> Array:
        if type(value) is not Range:
            return value if type(value) is list else [[value]]
        if value not in self._arrays:
            cells = list(self._addresses(value))
            if waiting := [c for c in cells if self._is_unsettled(c) and c not in self._opened]:
                raise _WaitingError(waiting)
            flat = list(map(self.read, cells))
            width = self.workbook.clipped(value).shape[1]
            rows = [flat[at : at + width] for at in range(0, len(flat), width)]
            if value.shape[0] * value.shape[1] <= _LONGEST_UNCUT:
                rows += [[]] * (value.shape[0] - len(rows))
                rows = [row + [None] * (value.shape[1] - len(row)) for row in rows]
            self._arrays[value] = rows
        found: Array = self._arrays[value]
        return found

    # Interpreting a formula

    def operand(self, tree: Expression, is_array: bool) -> Value:
        if _is_single(tree):
            return self.read(Address(*tree.value.cell(*self.cell)))
        value = self.evaluate(tree, is_array)
        return self.dereferenced(value, is_array) if type(value) is Range else value

    def dereferenced(self, value: Value, is_array: bool) -> Value:
        if type(value) is not Range:
            return value
        sheet, top, left, bottom, right = value
        if top == bottom and left == right:
            return self.read(Address(sheet, top, left))
        if is_array:
            return self.array(value)
        # Elsewhere a range stands for its cell in the formula's own row or column.
        row = top if top == bottom else self.cell.row
        cell = Address(sheet, row, left if left == right else self.cell.column)
        return self.read(cell) if value.holds(cell) else Fault(VALUE)

    def evaluate(self, tree: Expression, is_array: bool) -> Value:
        kind, value, args = tree
        if kind == "reference":
            sheet = self._sheet(value.sheet) if value.sheet else self.cell.sheet
            return Range(sheet, *value.span(self.cell.row, self.cell.column))
        if kind == "chain":
            result = self.operand(args[0], is_array)
            for op, arg in zip(value, args[1:], strict=True):
                other = self.operand(arg, is_array)
                if type(result) is list or type(other) is list:
                    result = elementwise(partial(self.operate, op), (result, other))
                else:
                    result = self.operate(op, result, other)
            return result
        if kind == "constant":
            return self._literal(value)
        if kind == "call":
            return call(self, value, args, is_array)
        if kind == "neg":
            return elementwise(partial(self.apply, "neg"), [self.operand(args[0], is_array)])
        if kind == "%":
            hundred = self.graph.number(100.0)
            return elementwise(self.operate, ["/", self.operand(args[0], is_array), hundred])
        if kind == "array":
            return [list(map(self._literal, row)) for row in value]
        if kind == "name":
            return self._named(*value)
        if kind == "table":
            return self._in_table(*value)
        if kind == "@":
            return element(self.dereferenced(self.evaluate(args[0], is_array), False), 0, 0)
        return self._joined(kind, [self.evaluate(arg, is_array) for arg in args])

    def _literal(self, value: Stored | None) -> Scalar:
        if isinstance(value, CellError):
            return Fault(value.code)
        return self.graph.number(value) if isinstance(value, float) else value

    def _sheet(self, name: str) -> str:
        if sheet := self.workbook.find_sheet(name):
            return sheet
        if "[" in name:
            raise UnsupportedError("reads another workbook. Copy that value to a cell of its own")
        if ":" in name:
            raise UnsupportedError("reads a range of sheets. Name each sheet by itself")
        raise Fault(_BROKEN)

    def _definition(self, sheet: str, scope: str, name: str) -> Expression | None:
        own = self.workbook.find_sheet(scope) or sheet
        text = self.workbook.definition(name, own, "")
        try:
            return None if text is None else parse_formula(text)
        except UnreadableError:
            raise UnsupportedError(f"uses the name {name}, which cannot be read") from None

    def _named(self, scope: str, name: str) -> Value:
        if name in self.local_names:
            return self.local_names[name]
        tree = self._definition(self.cell.sheet, scope, name)
        if tree is None or name in self._naming:
            raise Fault("#NAME?")
        self._naming.append(name)
        try:
            return self.evaluate(tree, True)
        finally:
            self._naming.pop()

    def _in_table(self, name: str, text: str) -> Range:
        """Runs[Dose], Runs[@Dose] or Runs[[#This Row],[Dose]:[Time]]."""
        words = re.findall(r"\[((?:'.|[^\[\]'])*)\]", text) or [text.removeprefix("@")]
        words = [re.sub("'(.)", r"\1", word).casefold() for word in words if word]
        for table in self.workbook.book.tables:
            body = Range(table.sheet, *table.body)
            if table.name.casefold() == name.casefold() or (not name and body.holds(self.cell)):
                headers = [header.casefold() for header in table.headers]
                if not {*headers, "#this row", "#data"}.issuperset(words):
                    break
                if columns := [body.left + headers.index(w) for w in words if w in headers]:
                    body = body._replace(left=min(columns), right=max(columns))
                if text.startswith("@") or "#this row" in words:
                    return body._replace(top=self.cell.row, bottom=self.cell.row)
                return body
        raise UnsupportedError(f"refers to {quoted(f'{name}[{text}]')}. Use the cells' addresses")

    def _joined(self, kind: str, parts: list[Value]) -> Range:
        """The range between two others, or the one that a cell spills into."""
        if any(type(part) is not Range for part in parts):
            raise Fault(VALUE)
        sheet, tops, lefts, bottoms, rights = zip(*parts, strict=True)
        span = min(tops), min(lefts), max(bottoms), max(rights)
        spilled = self.workbook.grid(sheet[0]).arrays.get(span[:2]) if kind == "#" else None
        return Range(sheet[0], *(spilled or span))


def _is_single(tree: Expression) -> bool:
    return tree.kind == "reference" and tree.value.bottom is tree.value.top and not tree.value.sheet


def _circular(cell: Address) -> SfaError:
    return SfaError(
        f"{cell.text()} is part of a circular reference: its formula depends on its own value. "
        "Break the circle, or make that cell one of the changing cells."
    )


def _broken(cell: Address) -> UnsupportedError:
    return UnsupportedError("holds #REF!, as a cell that it used was deleted. Correct it", cell)
