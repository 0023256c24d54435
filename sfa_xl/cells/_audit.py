"""Slips in the sheet itself: a cell that breaks its pattern, and a total that misses rows.

The sheet is still solved as it is written. The rules are our own, and pass over what is usual: a
first or last cell that differs, a block with a formula of its own, and rows that are held out.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sfa_xl.cells._compiler import Compiler
from sfa_xl.cells._syntax import parse_pattern, skeleton_of
from sfa_xl.cells._workbook import Address, Range, ranges_text
from sfa_xl.inference import FitWarning, declare

FORMULA_BREAK = declare("formula_break", "A formula breaks its pattern.", severity=200)

_Way = tuple[int, int]
_DOWN, _ACROSS = (1, 0), (0, 1)
_FEWEST_FILLED = 4  # cells with one formula, before it is a pattern
# More cells than these, or than this share of a long run, are a second pattern and no slip.
_MOST_SLIPS, _MOST_SHARE = 3, 0.05
_MOST_WARNINGS = 8
_OBEYED = "Solve has used the sheet as it is written"


def formula_breaks(compiler: Compiler, home: str) -> list[FitWarning]:
    audit = _Audit(compiler, home)
    messages = list(dict.fromkeys([*audit.broken_patterns(), *audit.short_totals()]))
    if len(messages) > _MOST_WARNINGS:
        more = len(messages) - _MOST_WARNINGS + 1
        messages[_MOST_WARNINGS - 1 :] = [f"{more:,} more formulas break their patterns likewise."]
    return [FORMULA_BREAK.warning(message) for message in messages]


class _Audit:
    def __init__(self, compiler: Compiler, home: str) -> None:
        self._compiler, self._workbook, self._home = compiler, compiler.workbook, home
        self._changing = set(list(compiler.values)[: compiler.graph.parameters])
        # Each cell on the path that is not blank, with its pattern, or "" for a typed value.
        self._patterns: dict[Address, str] = {}
        for cell in filter(self._workbook.seen.__contains__, compiler.values):
            grid = self._workbook.grid(cell.sheet)
            pattern = grid.pattern(cell[1:])
            is_own = cell[1:] not in grid.arrays and cell not in self._changing
            if is_own and (pattern or type(compiler.values[cell]) is int):
                self._patterns[cell] = pattern or ""

    def _runs(self, way: _Way) -> Iterator[list[Address]]:
        lines = defaultdict(list)
        for cell in self._patterns:
            lines[cell.sheet, cell.column if way == _DOWN else cell.row].append(cell)
        for _, line in sorted(lines.items()):
            if len(line) > _FEWEST_FILLED:
                line.sort()
                steps = [cell.row + cell.column for cell in line]
                ends = [at for at in range(1, len(line)) if steps[at] > steps[at - 1] + 1]
                yield from (line[a:b] for a, b in zip([0, *ends], [*ends, None], strict=True))

    def broken_patterns(self) -> Iterator[str]:
        for way in (_DOWN, _ACROSS):
            for run in self._runs(way):
                counts = Counter(map(self._patterns.__getitem__, run))
                if len(counts) > 1 and len(run) - counts[""] >= _FEWEST_FILLED:
                    yield from self._slips_in(run, way)

    def _slips_in(self, run: list[Address], way: _Way) -> Iterator[str]:
        skeletons = [skeleton_of(self._patterns[cell]) for cell in run]
        ((usual, _),) = Counter(filter(None, skeletons)).most_common(1)
        alike = [cell for cell, each in zip(run, skeletons, strict=True) if each == usual]
        regular = self._regular(alike, way)
        if len(regular) < _FEWEST_FILLED or not (ranges := self._compiler.precedents(regular[-1])):
            return
        is_live = self._compiler.is_calculated(regular[-1])
        if not is_live and parse_pattern(self._patterns[regular[-1]]).kind == "reference":
            return  # data that were gathered from here and there
        last, along = regular[-1], 0 if way == _DOWN else 1
        own = (each for each in self._moving(regular) if each.sheet == last.sheet)
        reach = [0, *(each[1:][along] - last[1:][along] for each in own)]
        used = self._parameters_in(ranges)

        def is_slip(cell: Address) -> bool:
            pattern = self._patterns[cell]
            if pattern and self._is_of_other_fill(cell, way):
                return False
            if regular[0] < cell < regular[-1]:
                return True
            # At an end, it may be a starting value, a boundary, a total or another curve.
            looks_outward = min(reach) < 0 if cell < regular[0] else max(reach) > 0
            is_own = not used.issuperset(self._parameters_in(self._compiler.precedents(cell)))
            if looks_outward or is_own:
                return False
            is_last = is_live and cell > regular[-1] and ":" not in pattern
            return skeleton_of(pattern) == usual or (is_last and self._has_inputs(cell, regular))

        in_pattern = set(regular)
        odd = [cell for cell in run if cell not in in_pattern]
        inner = sum(regular[0] < cell < regular[-1] for cell in odd)
        if inner > max(_MOST_SLIPS, _MOST_SHARE * len(run)):
            return
        slips = list(filter(is_slip, odd))
        if slips and len(slips) <= min(max(_MOST_SLIPS, _MOST_SHARE * len(run)), len(regular) / 2):
            yield self._break_message(slips, regular, way)

    def _regular(self, cells: list[Address], way: _Way) -> list[Address]:
        """Those in which each reference does as most do: stays where it is, or moves along.

        So a formula that was typed into every row, with no $, counts as filled.
        """
        if len({self._patterns[cell] for cell in cells}) == 1:
            return cells
        edges = {cell: self._edges(cell) for cell in cells}
        regular = [cell for cell in cells if len(edges[cell]) == len(edges[cells[-1]])]
        for at in range(len(edges[cells[-1]])):
            fixed = {cell: edges[cell][at] for cell in regular}
            moving = {
                cell: Address(sheet, row - way[0] * cell.row, column - way[1] * cell.column)
                for cell, (sheet, row, column) in fixed.items()
            }
            tallies = [(Counter(each.values()).most_common(1)[0], each) for each in (fixed, moving)]
            (usual, _), found = max(tallies, key=lambda tally: tally[0][1])
            regular = [cell for cell in regular if found[cell] == usual]
        return regular

    def _edges(self, cell: Address) -> list[Address]:
        ranges = self._compiler.precedents(cell)
        return [end for each in ranges for end in (each.corner, Address(each.sheet, *each[3:]))]

    def _moving(self, regular: list[Address]) -> list[Address]:
        """The last cell's references that move along with it."""
        pairs = zip(self._edges(regular[-2]), self._edges(regular[-1]), strict=True)
        return [last for before, last in pairs if before != last]

    def _has_inputs(self, cell: Address, regular: list[Address]) -> bool:
        """Whether the usual formula would have something to work on, were it filled so far."""
        shift = cell.row - regular[-1].row, cell.column - regular[-1].column
        inputs = [each.moved(*shift) for each in self._moving(regular)]
        if any(":" in (self._workbook.pattern(each) or "") for each in inputs):
            return False  # a row of totals
        workbook = self._workbook
        return all(workbook.pattern(e) or isinstance(workbook.value(e), float) for e in inputs)

    def _parameters_in(self, ranges: Sequence[Range]) -> set[Address]:
        return {cell for cell in self._changing if any(each.holds(cell) for each in ranges)}

    def _is_of_other_fill(self, cell: Address, way: _Way) -> bool:
        """Whether it belongs to a line that was filled the other way."""
        other = way[1], way[0]
        line = (cell.moved(step * other[0], step * other[1]) for step in range(-3, 4))
        own = skeleton_of(self._patterns[cell])
        alike = [each for each in line if skeleton_of(self._patterns.get(each, "")) == own]
        regular = self._regular(alike, other)
        return len(regular) >= _FEWEST_FILLED - 1 and cell in regular

    def _break_message(self, slips: list[Address], regular: list[Address], way: _Way) -> str:
        first, home = slips[0], self._home
        near = min(regular, key=lambda cell: abs(sum(cell[1:]) - sum(first[1:])))
        formula = self._workbook.formula(first)
        own = f"is {formula[:120]}" if formula else "holds a typed number"
        return (
            f"{ranges_text(slips, home)} break{'s' * (len(slips) == 1)} the pattern of the "
            f"{'column' if way == _DOWN else 'row'}: {first.text(home)} {own}, whereas "
            f"{near.text(home)} is {self._workbook.formula(near)[:120]}. {_OBEYED}; if this is a "
            f"slip, fill the formula {'down' if way == _DOWN else 'across'} again."
        )

    def short_totals(self) -> Iterator[str]:
        counts = Counter(self._patterns.values())
        for cell in sorted(cell for cell, pattern in self._patterns.items() if ":" in pattern):
            # One that was filled is a running or a moving total, which leaves out rows by design.
            is_filled = counts[self._patterns[cell]] >= _FEWEST_FILLED * _MOST_SLIPS
            if not is_filled and self._compiler.is_calculated(cell):
                ranges = [self._workbook.clipped(each) for each in self._compiler.precedents(cell)]
                ranges = [each for each in ranges if max(each.shape) >= _FEWEST_FILLED - 1]
                for each in ranges:
                    partners = [other for other in ranges if other.shape == each.shape]
                    if missed := self._missed(each, partners):
                        yield (
                            f"{cell.text(self._home)} takes in {each.text(self._home)}, but the "
                            f"same formula goes on in {ranges_text(missed, self._home)}, which the "
                            f"objective leaves out. {_OBEYED}; if this is a slip, extend the range."
                        )

    def _missed(self, cells: Range, partners: Sequence[Range]) -> list[Address]:
        """Beyond either end. `partners` are the ranges that the formula pairs with this one."""
        down, across = _DOWN if cells.shape[0] >= cells.shape[1] else _ACROSS
        last = cells.corner.moved(down * (cells.shape[0] - 1), across * (cells.shape[1] - 1))
        missed: list[Address] = []
        for end, side in ((cells.corner, -1), (last, 1)):
            cell = end
            while self._compiler.is_calculated(end) and self._patterns.get(end):
                cell = cell.moved(side * down, side * across)
                shift = cell.row - cells.top, cell.column - cells.left
                beside = [each.corner.moved(*shift) for each in partners]
                if not self._is_like(cell, end, beside) or self._is_totalled(cell, end):
                    break
                missed.append(cell)
        return sorted(missed)

    def _is_like(self, cell: Address, end: Address, beside: Sequence[Address]) -> bool:
        """Whether it has the same formula, and data to work on. A forecast has no reading."""
        if min(cell[1:]) < 1 or self._workbook.pattern(cell) != self._patterns[end]:
            return False
        if cell in self._compiler.values and len(beside) == 1:
            return False  # it reaches the objective by another way
        pending, known = list(beside), set()
        while pending:
            each = pending.pop()
            if each in known or (each in self._compiler.values and each not in beside):
                continue
            known.add(each)
            value = self._workbook.value(each) if min(each[1:]) > 0 else None
            if self._workbook.pattern(each) and isinstance(value, float | None):
                ranges = self._compiler.precedents(each)
                level = (r for r in ranges if r.shape == (1, 1))
                pending += (r.corner for r in level if r.top == cell.row or r.left == cell.column)
            elif not isinstance(value, float):
                return False
        return True

    def _is_totalled(self, cell: Address, end: Address) -> bool:
        """Whether another total takes it in, as when the last rows are held out for a test."""
        if abs(sum(cell[1:]) - sum(end[1:])) > 1:
            return False
        for position, formula in self._workbook.grid(cell.sheet).formulas.items():
            other = Address(cell.sheet, *position)
            ranges = self._compiler.precedents(other) if ":" in formula.text else []
            if any(each.holds(cell) and not each.holds(end) for each in ranges):
                return bool(self._workbook.pattern(other))
        return False
