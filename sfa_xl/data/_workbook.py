"""What the workbook formats share: choosing the sheet with the data, and reading a zip of XML."""

import copy
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from xml.parsers import expat

from sfa_xl.base import SfaError, _limits, did_you_mean, listed, quoted
from sfa_xl.data._cells import Block, Kind, SheetTooLargeError
from sfa_xl.data._layout import top_kinds
from sfa_xl.data._options import ReadOptions
from sfa_xl.data._several import Tables, tables_from_block

_HOW = "with the option sheet=name."


@dataclass(frozen=True)
class Worksheet:
    name: str
    hidden: bool
    load: Callable[[], Block]


def sheet_source(file: str, sheet: str) -> str:
    return f"{file}, sheet {sheet}"


def tables_from_workbook(sheets: Sequence[Worksheet], file: str, options: ReadOptions) -> Tables:
    notes = []
    if options.sheet is None:
        sheet, block = _only_sheet_with_data(sheets, file)
        if hidden := [quoted(each.name) for each in sheets if each.hidden]:
            notes.append(f"Hidden sheets were not read: {listed(hidden)}.")
    else:
        sheet = _named_sheet(sheets, options.sheet, file)
        block = sheet.load()
    return tables_from_block(block, sheet_source(file, sheet.name), options, notes)


def _named_sheet(sheets: Sequence[Worksheet], name: str, file: str) -> Worksheet:
    for spelling in (str, lambda text: text.strip().casefold()):
        for sheet in sheets:
            if spelling(sheet.name) == spelling(name):
                return sheet
    names = [sheet.name for sheet in sheets]
    raise SfaError(
        f"{file} has no sheet {quoted(name)}. It has {listed(map(quoted, names))}."
        + did_you_mean(name, names)
    )


def _only_sheet_with_data(sheets: Sequence[Worksheet], file: str) -> tuple[Worksheet, Block]:
    visible = [sheet for sheet in sheets if not sheet.hidden]
    if len(sheets) == len(visible) == 1:
        return visible[0], visible[0].load()
    found, block, looked_through = [], None, 0
    for sheet in visible:
        if looked_through > _limits.MAX_SHEET_CELLS:
            names = listed(quoted(each.name) for each in visible)
            raise SfaError(f"{file} is too large to search. Choose one of {names} {_HOW}")
        try:
            cells = sheet.load()
        except SheetTooLargeError:
            found.append(sheet)
            continue
        looked_through += len(cells) * len(cells.columns)
        cells = cells.without_blanks()
        # Data is at least two rows of at least two values.
        if sum(row.count(Kind.VALUE) > 1 for row in top_kinds(cells)) > 1:
            found.append(sheet)
            block = cells
    if len(found) == 1:
        return found[0], found[0].load() if block is None else block
    if found:
        names = listed(quoted(sheet.name) for sheet in found)
        raise SfaError(f"Several sheets of {file} hold data: {names}. Choose one {_HOW}")
    names = listed(quoted(sheet.name) + " (hidden)" * sheet.hidden for sheet in sheets)
    raise SfaError(f"No visible sheet of {file} has rows of numbers. Choose one of {names} {_HOW}")


# The zip container of an .xlsx or .ods file, read within the limits

_CHUNK = 2**20
_HARMLESS_BYTES = 32 * 2**20  # below this, no compression ratio can do harm


def check_unpacked_size(
    archive: zipfile.ZipFile, source: str, remedy: str = "Save the columns to fit as a .csv file."
) -> None:
    parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    packed = sum(part.compress_size for part in parts)
    if unpacked > min(
        _limits.MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, packed * _limits.MAX_COMPRESSION)
    ):
        raise SfaError(
            f"{source} would unpack to {unpacked // 2**20:,} MB, past the limit of "
            f"{_limits.MAX_UNPACKED_BYTES // 2**20:,} MB or {_limits.MAX_COMPRESSION} times its "
            f"size. {remedy}"
        )


def chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part's bytes. One that is longer than the archive declares is damaged."""
    part = copy.copy(archive.getinfo(name))
    declared = part.file_size
    part.file_size += 1  # or zipfile would stop quietly where other readers go on
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK):
            declared -= len(chunk)
            if declared < 0:
                raise zipfile.BadZipFile(name)
            yield chunk


def parse_part(
    archive: zipfile.ZipFile,
    name: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Stream a part's XML to these handlers."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = _refuse_entities
    for chunk in chunks(archive, name):
        parser.Parse(chunk)
    parser.Parse(b"", True)


def _refuse_entities(*declaration: object) -> None:
    raise expat.ExpatError("no spreadsheet declares entities, which can expand without bound")
