"""Slips in the sheet itself: a cell that breaks its pattern, a total that misses rows, and readings
that are passed over.

The sheet is still solved as it is written. The rules are our own, and pass over what is usual: a
first or last cell that differs, a block with a formula of its own, and rows that are held out.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from operator import contains

from sfa_xl.cells._compiler import Compiler
from sfa_xl.cells._syntax import parse_pattern, skeleton_of
from sfa_xl.cells._values import in_text
from sfa_xl.cells._workbook import Address, Range, ranges_text
from sfa_xl.inference import FitWarning, declare

FORMULA_BREAK = declare("formula_break", "A formula breaks its pattern.", severity=200)

_Way = tuple[int, int]
_DOWN, _ACROSS = (1, 0), (0, 1)
_FEWEST_FILLED = 4  # cells with one formula, before it is a pattern
# More cells than these, or than this share of a long run, are a second pattern and no slip.
_MOST_SLIPS, _MOST_SHARE = 3, 0.05
_MOST_WARNINGS = 8
_GUARDS = re.compile(r'(?i)""|ISBLANK|ISNUMBER|\bIF\(')  # signs that a formula expects blanks
_DIFFERENCE = re.compile("(?:^|\\()\x01-\x01(?:$|\\))")  # in a skeleton
_OBEYED = "Solve has used the sheet as it is written"


def formula_breaks(compiler: Compiler, home: str) -> list[FitWarning]:
    audit = _Audit(compiler, home)
    messages = list(
        dict.fromkeys([*audit.broken_patterns(), *audit.short_totals(), *audit.passed_over()])
    )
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
        self._add_dead_rows()

    def _add_dead_rows(self) -> None:
        """A number typed over a prediction makes its row a constant, which was not looked into."""
        is_live = self._compiler.is_calculated
        live = {pattern for cell, pattern in self._patterns.items() if is_live(cell)}
        dead = [cell for cell, each in self._patterns.items() if each in live and not is_live(cell)]
        for cell in dead:
            for each in self._level_with(cell):
                pattern, value = self._workbook.pattern(each), self._workbook.value(each)
                if each not in self._patterns and (pattern or isinstance(value, float)):
                    self._patterns[each] = pattern or ""
                    dead += [each] * (pattern in live)

    def _level_with(self, cell: Address) -> list[Address]:
        """The single cells that it reads in its own row or column, but for changing cells."""
        ranges = (each for each in self._compiler.precedents(cell) if each.shape == (1, 1))
        level = (r.corner for r in ranges if r.top == cell.row or r.left == cell.column)
        return [each for each in level if each not in self._changing]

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
            before = None
            for run in self._runs(way):
                counts = Counter(map(self._patterns.__getitem__, run))
                if len(run) - counts[""] >= _FEWEST_FILLED:
                    yield from self._slips_in(run, way) if len(counts) > 1 else ()
                    yield from self._slides(run, way)
                yield from self._holes(before, run[0], way) if before else ()
                before = run[-1]

    def _slides(self, run: list[Address], way: _Way) -> Iterator[str]:
        """A reference that lacks its $ goes on from one value onto the blank cells beyond it."""
        first, last = run[0], run[-1]
        if not self._patterns[first] or self._patterns[first] != self._patterns[last]:
            return
        for start, end in zip(*(self._edges(cell)[::2] for cell in (first, last)), strict=True):
            if start == end or ":" in self._patterns[first]:
                continue
            line = [start.moved(way[0] * at, way[1] * at) for at in range(len(run))]
            is_lone = start in self._changing or (
                isinstance(self._workbook.value(start), float) and not self._is_beside(start, first)
            )
            blank = (not (self._workbook.pattern(c) or self._workbook.value(c)) for c in line[1:])
            if is_lone and self._workbook.value(end) is None and 2 * sum(blank) > len(line):
                home = self._home
                yield (
                    f"{first.text(home)} uses {start.text(home)}, but as the formula was filled "
                    f"that reference slid onto blank cells: {last.text(home)} is "
                    f"{self._workbook.formula(last)[:120]}. {_OBEYED}; if this is a slip, fix the "
                    "reference with $ signs and fill again."
                )

    def _is_beside(self, cell: Address, other: Address) -> bool:
        """Whether it is in the table's own rows under a heading, as a first dose would be."""
        above = cell.moved(-1, 0) if cell.row == other.row else cell.moved(0, -1)
        is_level = cell.row == other.row or cell.column == other.column
        return is_level and min(above[1:]) > 0 and isinstance(self._workbook.value(above), str)

    def _holes(self, before: Address, after: Address, way: _Way) -> Iterator[str]:
        """Cells whose formula was deleted, though their rows have data."""
        steps = range(1, sum(after[1:]) - sum(before[1:]))
        pattern = self._patterns[before]
        if len(steps) > _MOST_SLIPS or not pattern or pattern != self._patterns[after]:
            return
        gap = [before.moved(way[0] * at, way[1] * at) for at in steps]
        if not gap or gap[-1].moved(*way) != after or not self._compiler.is_calculated(before):
            return
        holes = [
            cell
            for cell in gap
            if self._compiler.values.get(cell, "unread") is None
            and self._has_data(cell, before, self._data_of(before, [], way))
        ]
        if holes:
            yield (
                f"{ranges_text(holes, self._home)} {'is' if len(holes) == 1 else 'are'} blank, "
                f"though there are data to work on, whereas {before.text(self._home)} is "
                f"{self._workbook.formula(before)[:120]}. {_OBEYED}; if this is a slip, fill the "
                f"formula {'down' if way == _DOWN else 'across'} again."
            )

    def passed_over(self) -> Iterator[str]:
        """Readings that a formula takes as 0, or that a total leaves out, with no sign."""
        values, home = self._compiler.values, self._home
        blanks: list[Address] = []
        texts: list[Address] = []
        for cell, value in values.items():
            if value is None or (isinstance(value, str) and in_text(value) is not None):
                pairs = ((cell.moved(-a, -b), cell.moved(a, b)) for a, b in (_DOWN, _ACROSS))
                if any(all(self._patterns.get(each) == "" for each in pair) for pair in pairs):
                    (blanks if value is None else texts).append(cell)
        readers: dict[Address, Address] = {}
        for cell, pattern in self._patterns.items() if blanks or texts else ():
            if pattern and not _GUARDS.search(pattern):
                readers |= dict.fromkeys(self._level_with(cell), cell)
        if missing := [c for c in blanks if c in readers and self._is_residual(readers[c], c)]:
            yield (
                f"{ranges_text(missing, home)} {'is' if len(missing) == 1 else 'are'} blank, which "
                f"{readers[missing[0]].text(home)} takes as a reading of 0. {_OBEYED}; if a "
                "reading is missing, clear the formulas of its residual."
            )
        if ignored := [cell for cell in texts if cell not in readers]:
            yield (
                f"In {ranges_text(ignored, home)} a number is stored as text, which totals such as "
                f"SUMXMY2 pass over. {_OBEYED}; if this is a slip, type the number again."
            )

    def _is_residual(self, cell: Address, reading: Address) -> bool:
        """Whether the formula is a difference of just that and a prediction."""
        others = set(self._level_with(cell)) - {reading}
        is_prediction = len(others) == 1 and self._compiler.is_calculated(*others)
        return is_prediction and _DIFFERENCE.search(skeleton_of(self._patterns[cell])) is not None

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
            inputs = self._inputs_at(cell, regular)
            if skeleton_of(pattern) == usual or not is_live:
                return bool(inputs) and skeleton_of(pattern) == usual
            if not pattern:  # a curve's first value may well be typed as 0
                return bool(inputs and (cell > last or self._workbook.value(cell)))
            is_part = inputs and set(self._level_with(cell)) <= set(inputs) and ":" not in pattern
            return cell > last and bool(is_part)

        in_pattern = set(regular)
        odd = [cell for cell in run if cell not in in_pattern]
        most = max(_MOST_SLIPS, _MOST_SHARE * len(run))
        if sum(regular[0] < cell < regular[-1] for cell in odd) > most:
            return
        slips = list(filter(is_slip, odd))
        is_few = len(slips) <= min(most, len(regular) / 2)
        if slips and (is_few or (is_live and self._is_shifted(slips[-1], regular))):
            yield self._break_message(slips, regular, way)

    def _is_shifted(self, cell: Address, regular: list[Address]) -> bool:
        """Whether its references are the usual ones, but for some that are one cell out."""
        last, moving = regular[-1], self._moving(regular)
        down, across = cell.row - last.row, cell.column - last.column
        usual = [each.moved(down, across) if each in moving else each for each in self._edges(last)]
        own = self._edges(cell)
        step = (int(down != 0), int(across != 0))
        near = ((e, e.moved(*step), e.moved(-step[0], -step[1])) for e in usual)
        is_own = not self._changing.isdisjoint(set(own) - set(usual))
        return len(own) == len(usual) and not is_own and all(map(contains, near, own))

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

    def _inputs_at(self, cell: Address, regular: list[Address]) -> list[Address]:
        """What the usual formula would work on, were it filled so far, if all of it is there."""
        shift = cell.row - regular[-1].row, cell.column - regular[-1].column
        inputs, workbook = [each.moved(*shift) for each in self._moving(regular)], self._workbook
        if any(":" in (workbook.pattern(each) or "") for each in inputs):
            return []  # a row of totals
        is_whole = all(workbook.pattern(e) or isinstance(workbook.value(e), float) for e in inputs)
        return inputs if is_whole else []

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
                    is_block = min(each.shape) > 1
                    for way in (w for w in (_DOWN, _ACROSS) if is_block or each.shape[w[1]] > 1):
                        yield from self._missed(cell, each, partners, way)

    def _missed(
        self, total: Address, cells: Range, partners: list[Range], way: _Way
    ) -> Iterator[str]:
        """Beyond either end. `partners` are the ranges that the formula pairs with this one."""
        home = self._home
        missed: list[Address] = []
        unfilled: list[Address] = []
        last = Address(cells.sheet, cells.bottom, cells.right)
        for end, side in ((cells.corner, -1), (last, 1)):
            if not (self._compiler.is_calculated(end) and self._patterns.get(end)):
                continue
            beside = [
                each.corner.moved(end.row - cells.top, end.column - cells.left) for each in partners
            ]
            data, cell = self._data_of(end, beside, way), end
            while min((cell := cell.moved(side * way[0], side * way[1]))[1:]) > 0:
                pattern, value = self._workbook.pattern(cell), self._workbook.value(cell)
                is_used = cell in self._compiler.values and len(partners) == 1
                if is_used or not self._has_data(cell, end, data) or self._is_totalled(cell, end):
                    break
                # The first row of a recurrence may match its reading, whatever the parameters.
                if pattern == self._patterns[end] and (side > 0 or self._may_move(cell)):
                    breadth = range(cells.shape[way[0]])
                    missed += (
                        cell.moved(-side * at * way[1], -side * at * way[0]) for at in breadth
                    )
                elif side > 0 and len(data) > 1 and not (pattern or missed) and value is None:
                    unfilled += [
                        each.moved(cell.row - end.row, cell.column - end.column) for each in data
                    ]
                else:
                    break
        takes_in = f"{total.text(home)} takes in {cells.text(home)}, but the"
        if missed:
            yield (
                f"{takes_in} same formula goes on in {ranges_text(sorted(missed), home)}, which "
                f"the objective leaves out. {_OBEYED}; if this is a slip, extend the range."
            )
        elif unfilled and not any(map(self._workbook.pattern, unfilled)):
            yield (
                f"{takes_in} data go on in {ranges_text(sorted(unfilled), home)}, with no formulas "
                f"beside them. {_OBEYED}; if this is a slip, fill the formulas and extend the "
                "range."
            )

    def _data_of(self, cell: Address, beside: list[Address], way: _Way) -> list[Address]:
        """The constants of its own row, from which it and the cells beside it are worked out."""
        compiler, cells = self._compiler, [cell, *(each for each in beside if each != cell)]
        followed = set()  # so that a recurrence is not followed back to its start
        for each in filter(compiler.is_calculated, cells):
            line = each.sheet, each[1:][way[0]]
            if line not in followed:
                followed.add(line)
                pairs = zip(compiler.precedents(each), compiler.precedents(each, way), strict=False)
                moving = (
                    own.corner for own, next_ in pairs if own != next_ and own.shape == (1, 1)
                )
                cells += (e for e in moving if e not in cells and e not in self._changing)
        return [each for each in cells if not compiler.is_calculated(each)]

    def _has_data(self, cell: Address, like: Address, data: Sequence[Address]) -> bool:
        """Whether its row has a number for each of the other's `data`. A forecast lacks one."""
        workbook = self._workbook
        own = [each.moved(cell.row - like.row, cell.column - like.column) for each in data]
        return bool(own) and all(
            isinstance(value := workbook.value(each), float)
            or (value is None and workbook.pattern(each))
            for each in own
        )

    def _may_move(self, cell: Address) -> bool:
        cells = [cell]
        for each in cells:
            ranges = self._compiler.precedents(each) if self._workbook.pattern(each) else []
            if self._parameters_in(ranges) or any(
                self._compiler.is_calculated(r.corner) for r in ranges
            ):
                return True
            cells += (e for e in self._level_with(each) if e not in cells)
        return False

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
