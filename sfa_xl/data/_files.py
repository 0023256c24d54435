"""Open a data file, and tell its format by its contents, since extensions often lie."""

import io
import os
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from sfa_xl.base import SfaError, _limits, did_you_mean, quoted
from sfa_xl.data._book import Book
from sfa_xl.data._excel import is_encrypted_xlsx, xls_sheets, xlsx_sheets
from sfa_xl.data._formulas import SMALLER_BOOK, xlsx_book
from sfa_xl.data._ods import ods_sheets
from sfa_xl.data._options import ReadOptions
from sfa_xl.data._package import part_names
from sfa_xl.data._several import Choose, Tables
from sfa_xl.data._table import Table
from sfa_xl.data._text import read_text
from sfa_xl.data._workbook import Worksheet, check_unpacked_size, tables_from_workbook

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_ZIPS = {
    "xl/workbook.bin": "is in the binary .xlsb format",
    "content.xml": "is in the OpenDocument (.ods) format",
}


def read_file(
    path: str | os.PathLike[str], options: ReadOptions, choose: Choose = Tables.only
) -> Table:
    """The table that `choose` takes from a text file or a workbook. "-" is standard input."""
    if path == "-":
        source = "standard input"
        if sys.stdin is None:
            raise SfaError("Standard input is closed. Pipe the data in, or name its file.")
        data = _read_within_limit(sys.stdin.buffer, source)
    else:
        source, data = Path(path).name, _read_path(Path(path))
    if data.startswith((_ZIP, _COMPOUND)):
        return choose(tables_from_workbook(_sheets_in(data, source), source, options))
    if options.sheet is not None:
        raise SfaError(f"{source} is text and has no sheets. Leave out the sheet's name.")
    return choose(read_text(data, source, options))


def read_sheets(path: Path) -> list[Worksheet] | None:
    """A workbook's sheets, not yet loaded. None for a file that is not a workbook."""
    data = _read_path(path)
    return _sheets_in(data, path.name) if data.startswith((_ZIP, _COMPOUND)) else None


def read_book(path: str | os.PathLike[str], source: str = "") -> Book:
    """An .xlsx or .xlsm file with its formulas. Messages call it `source`, or else by its name.

    Its bytes are kept, so the file may go before a sheet is loaded.
    """
    source, data = source or Path(path).name, _read_path(Path(path))
    if not data.startswith(_ZIP):
        raise _without_formulas(source, _unzipped_kind(data))
    with _damage_named(source, ".xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = part_names(archive)
        if "xl/workbook.xml" not in names:
            kinds = (kind for part, kind in _OTHER_ZIPS.items() if part in names)
            raise _without_formulas(source, next(kinds, "is not an Excel workbook"))
        check_unpacked_size(archive, source, SMALLER_BOOK)
        book = xlsx_book(archive, source)
    return replace(book, load=_damage_named(source, ".xlsx")(book.load))


def _unzipped_kind(data: bytes) -> str:
    if not data.startswith(_COMPOUND):
        return "is text, not an Excel workbook" if data else "is empty"
    if is_encrypted_xlsx(data):
        return "is protected by a password"
    return "is in the old .xls format"


def _without_formulas(source: str, cause: str) -> SfaError:
    return SfaError(
        f"{source} {cause}, so no formulas can be read from it. Open the model in Excel or "
        "LibreOffice, and save it as .xlsx with no password."
    )


def _read_path(path: Path) -> bytes:
    if "\0" in str(path):
        raise SfaError(f"{quoted(str(path))} cannot be a file's name. Check its name and folder.")
    try:
        if path.is_dir():
            raise SfaError(f"{path} is a folder. Name the data file in it.")
        _check_size(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            return _read_within_limit(stream, path.name)
    except FileNotFoundError:
        hint = did_you_mean(path.name, (each.name for each in path.parent.glob("*")))
        raise SfaError(f"There is no file {path}.{hint or ' Check its name and folder.'}") from None
    except PermissionError:
        raise SfaError(
            f"{path} cannot be read. Close any program that has it open, and check its permissions."
        ) from None
    except OSError as error:
        raise SfaError(
            f"{path} cannot be read ({error.strerror}). Check its name and folder."
        ) from None


def _read_within_limit(stream: BinaryIO, source: str) -> bytes:
    held = io.BytesIO()
    while chunk := stream.read(2**20):
        _check_size(held.tell() + len(chunk), source)
        held.write(chunk)
    return held.getvalue()


def _check_size(size: int, source: str) -> None:
    if size > _limits.MAX_FILE_BYTES:
        raise SfaError(
            f"{source} is larger than the limit of {_limits.MAX_FILE_BYTES // 2**20} MB. "
            "Save only the rows and columns to fit."
        )


def _sheets_in(data: bytes, source: str) -> list[Worksheet]:
    with _damage_named(source):
        sheets = _zipped_sheets(data, source) if data.startswith(_ZIP) else xls_sheets(data, source)
    return [replace(sheet, load=_damage_named(source)(sheet.load)) for sheet in sheets]


@contextmanager
def _damage_named(source: str, formats: str = ".xlsx or .csv") -> Iterator[None]:
    """Damage surfaces as any error of zipfile, expat or xlrd, or as a panic in calamine."""
    try:
        yield
    except (SfaError, ImportError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise SfaError(
            f"{source} is damaged, protected or not a workbook. Open it in a spreadsheet program "
            f"and save it again as {formats}."
        ) from error


def _zipped_sheets(data: bytes, source: str) -> list[Worksheet]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_unpacked_size(archive, source)
    names = part_names(archive)
    if "xl/workbook.xml" in names:
        return xlsx_sheets(data, archive, source)
    if "content.xml" in names:
        return ods_sheets(archive, source)
    raise SfaError(
        f"{source} is not an .xlsx, .xlsm, .xls or .ods workbook. Save the data as one of those, "
        "or as .csv."
    )
