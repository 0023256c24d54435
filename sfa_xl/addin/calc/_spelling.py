"""Calc's addresses and sheet names, in the spelling of Excel's formulas."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sfa_xl.data import Book, SheetCells, quoted_sheet

_SHEET = r"'(?:[^']|'')+'|[^\s'$.!:;,~]+"
_CELL = r"\$?[A-Za-z]{1,3}\$?\d+"
_AREA = re.compile(
    rf"(?:\$?(?P<sheet>{_SHEET})[.!])?(?P<first>{_CELL})"
    rf"(?::(?:\$?(?P=sheet)[.!])?(?P<last>{_CELL}))?"
)
_LISTED = re.compile(r"(?:'[^']*'|[^;,~])+")
_TEXT_OR_SHEET = re.compile(r"\"[^\"]*\"|(?:'((?:[^']|'')+)'|(?<![\w.])([\w.]+))!")


def excel_address(text: str) -> str:
    """$'My data'.$B$2:$B$4;D2 is 'My data'!B2:B4,D2. A name, or a mistake, stays as typed."""
    return ",".join(_area(part.strip()) for part in _LISTED.findall(text.strip().removeprefix("=")))


def _area(text: str) -> str:
    found = _AREA.fullmatch(text)
    if not found:
        return text
    cells = ":".join(filter(None, found.group("first", "last"))).replace("$", "")
    return f"{found['sheet']}!{cells}" if found["sheet"] else cells


def with_plain_lists(book: Book) -> Book:
    """Calc brackets a name of several areas that came from an .xls file. Excel never does."""

    def plain(text: str) -> str:
        parts = _LISTED.findall(text[1:-1]) if text.startswith("(") and text.endswith(")") else []
        return ",".join(parts) if parts and all(map(_AREA.fullmatch, parts)) else text

    return replace(book, names={key: plain(text) for key, text in book.names.items()})


def with_sheet_names(book: Book, names: Sequence[str]) -> Book:
    """An .xlsx copy under the document's own names, which Calc cuts to Excel's 31 characters."""
    if list(book.sheets) == list(names):
        return book
    whole = dict(zip(book.sheets, names, strict=True))
    cut = dict(zip(names, book.sheets, strict=True))

    def renamed(found: re.Match[str]) -> str:
        name = (found[1] or found[2] or "").replace("''", "'")
        if whole.get(name, name) == name:
            return found[0]
        return quoted_sheet(whole[name]) + "!"

    def load(sheet: str) -> SheetCells:
        cells = book.load(cut.get(sheet, sheet))
        for place, formula in cells.formulas.items():
            cells.formulas[place] = formula._replace(text=_TEXT_OR_SHEET.sub(renamed, formula.text))
        return cells

    return replace(
        book,
        sheets=list(names),
        load=load,
        names={
            (whole.get(scope, ""), name): _TEXT_OR_SHEET.sub(renamed, text)
            for (scope, name), text in book.names.items()
        },
        tables=[table._replace(sheet=whole[table.sheet]) for table in book.tables],
    )
