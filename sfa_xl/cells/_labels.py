"""Names for cells, from the text that stands beside them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from sfa_xl.base import Floats, printable
from sfa_xl.cells._workbook import Address, Workbook
from sfa_xl.formula import is_reserved, is_taken, is_word, plain_name
from sfa_xl.options import READERS
from sfa_xl.search import OBSERVED, PREDICTED

LEFT, ABOVE, RIGHT, BELOW = (0, -1), (-1, 0), (0, 1), (1, 0)
_LONGEST_NAME = 24
# Cells that may lie between a label and its value, such as a first guess; and between a heading and
# the first row that is fitted.
_LABEL_REACH, _HEADING_REACH = 3, 12
_FAR_SIDE = 12  # rows or columns in which to look for the times that readings were taken at
# Options that mean nothing to Solve, and whose names are common labels.
_USUAL = {"x", "y", "sigma", "weights", "blank", "peaks", "loss", "dilution"}


def _text_towards(
    workbook: Workbook,
    cell: Address,
    way: tuple[int, int],
    reach: int,
    walls: Sequence[Address] = (),
) -> str:
    for _ in range(reach):
        cell = cell.moved(*way)
        if min(cell[1:]) < 1 or cell in walls:
            break
        text = workbook.value(cell)
        if isinstance(text, str) and any(map(str.isalpha, text)):
            if way == ABOVE and reach > 1 and isinstance(workbook.value(cell.moved(*RIGHT)), float):
                break  # it labels that number, in a panel above the table
            return " ".join(printable(text).split()).rstrip(" =:")
    return ""


def labels_of(workbook: Workbook, cells: Sequence[Address]) -> list[str]:
    """A row of cells is labelled from above, a column from the left, and a block from both."""
    labels = []
    for cell in cells:
        in_row, in_column = (
            cell.moved(*one) in cells or cell.moved(*other) in cells
            for one, other in ((LEFT, RIGHT), (ABOVE, BELOW))
        )
        if in_row and in_column:
            ends = [(_last_towards(cell, way, cells), way) for way in (ABOVE, LEFT)]
            parts = [_text_towards(workbook, end, way, 1) for end, way in ends]
            label = " ".join(parts) if all(parts) else ""
        else:
            ways = [LEFT, RIGHT] * (not in_row) + [ABOVE] * (not in_column) + [BELOW] * in_row
            # A label that touches the cell comes first, unless it is on the right, as a unit is.
            tries = [(way, 1) for way in ways if way != RIGHT]
            tries += [(way, 1 if way in (RIGHT, BELOW) else _LABEL_REACH) for way in ways]
            texts = (_text_towards(workbook, cell, way, reach, cells) for way, reach in tries)
            label = next(filter(None, texts), "")
        labels.append(label or _defined_name(workbook, cell))
    return labels


def _last_towards(cell: Address, way: tuple[int, int], cells: Sequence[Address]) -> Address:
    while cell.moved(*way) in cells:
        cell = cell.moved(*way)
    return cell


def _defined_name(workbook: Workbook, cell: Address) -> str:
    own = cell.range.text(in_formula=True).replace("'", "")
    for (sheet, name), text in workbook.book.names.items():
        if re.sub("[=$']", "", text) == own and not name.lower().startswith(("solver_", "_")):
            workbook.definition(name, sheet)
            return name
    return ""


def heading_of(workbook: Workbook, first: Address, last: Address) -> str:
    """Of a column or a row of cells."""
    if first.column == last.column:
        return _text_towards(workbook, min(first, last), ABOVE, _HEADING_REACH)
    return _text_towards(workbook, min(first, last), LEFT, _HEADING_REACH)


class Names:
    """Makes labels into names that a formula can use, no two alike."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {OBSERVED, PREDICTED, *taken}
        self.titles: dict[str, str] = {}  # each name with its label's unit, for a chart's axis

    def add(self, label: str, otherwise: str) -> str:
        """Without any unit or remark in brackets, and with _ for spaces."""
        bare = re.sub(r"[(\[].*?[)\]]|[,;=].*", " ", label)
        words = re.findall(r"\w+", plain_name(bare)) or re.findall(r"\w+", plain_name(label))
        while len(words) > 1 and len("_".join(words)) > _LONGEST_NAME:
            words.pop()
        stem = "_".join(words)[:_LONGEST_NAME]
        stem = stem if is_word(stem) else re.sub(r"\W+", "_", otherwise)
        stem = stem if is_word(stem) else "cell_" + re.sub(r"\W+", "", stem, flags=re.ASCII)
        if is_reserved(stem) or is_taken(stem) or stem.lower() in READERS.keys() - _USUAL:
            stem += "_"
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        self.titles[name] = " ".join([name, *re.findall(r"(?<= )[(\[].*?[)\]]", label)[:1]])
        return name


def times_beside(workbook: Workbook, cells: Sequence[Address]) -> tuple[str, Floats] | None:
    """The heading and the numbers of a rising line beside these cells: by choice, an even one."""
    sheets, rows, columns = ({*each} for each in zip(*cells, strict=True))
    if len(sheets) > 1 or (len(rows) > 1) == (len(columns) > 1):
        return None
    down, across = LEFT if len(columns) == 1 else ABOVE
    found = None
    for distance in range(1, min(_FAR_SIDE + 1, *(columns if across else rows))):
        line = [cell.moved(down * distance, across * distance) for cell in cells]
        values: list[float] = []
        for cell in line:
            value = workbook.value(cell)
            if not isinstance(value, float) or (values and value <= values[-1]):
                break
            values.append(value)
        else:
            found = heading_of(workbook, line[0], line[-1]), np.array(values)
            if np.allclose(np.diff(values), values[1] - values[0]):
                break
    return found
