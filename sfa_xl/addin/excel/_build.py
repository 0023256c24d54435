"""Make the .xlam, on any system and without Excel.

The file carries a Stamp of its own making, by which it is later recognised and checked.
"""

import dataclasses
import hashlib
import io
import json
import os
import tempfile
import xml.etree.ElementTree as ET
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape

from sfa_xl.addin import _registry
from sfa_xl.addin.excel import _vba
from sfa_xl.addin.excel._machine import Machine, this_machine
from sfa_xl.base import SfaError, __version__, check_destination

RIBBON_PART = "customUI/customUI.xml"
_RIBBON_RELATIONSHIP = (
    '<Relationship Id="sfaRibbon" '
    'Type="http://schemas.microsoft.com/office/2006/relationships/ui/extensibility" '
    f'Target="{RIBBON_PART}"/>'
).encode()


_STAMP_PART = "docProps/core.xml"
_CORE = "http://schemas.openxmlformats.org/package/2006/metadata/core-properties"
_MARK = "sfa-xl add-in "


@dataclasses.dataclass(frozen=True)
class Stamp:
    """`code` is a digest of the VBA and ribbon. `script` names an AppleScript that install wrote,
    and `script_digest` is what it held."""

    version: str
    xlwings: str
    python: str
    code: str
    script: str = ""
    script_digest: str = ""

    def properties(self) -> bytes:
        """The file's document properties."""
        record = escape(_MARK + json.dumps(dataclasses.asdict(self)))
        return (
            '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\r\n'
            f'<cp:coreProperties xmlns:cp="{_CORE}" xmlns:dc="http://purl.org/dc/elements/1.1/">'
            "<dc:title>sfa-xl</dc:title>"
            "<dc:description>Nonlinear regression with no starting values</dc:description>"
            f"<cp:keywords>{record}</cp:keywords></cp:coreProperties>"
        ).encode()


def read_stamp(path: Path) -> Stamp | None:
    """None if the file is not one of ours. OSError if it cannot be opened."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        with zipfile.ZipFile(path) as package:
            text = ET.fromstring(package.read(_STAMP_PART)).findtext(f"{{{_CORE}}}keywords", "")
        if not text.startswith(_MARK):
            return None
        record = json.loads(text.removeprefix(_MARK))
        # Another version may record more or less, and must still be replaceable.
        return Stamp(*(str(record.get(field.name, "")) for field in dataclasses.fields(Stamp)))
    except (zipfile.BadZipFile, zlib.error, KeyError, ET.ParseError, ValueError, AttributeError):
        return None


def read_module(path: Path, name: str) -> str:
    """The source of one of a built add-in's VBA modules."""
    from pyopenvba import ExcelFile

    with ExcelFile(path) as book:
        return str(book.get_module(name))


@dataclasses.dataclass(frozen=True)
class Addin:
    modules: Mapping[str, str]
    ribbon: bytes
    stamp: Stamp


def build(path: str | os.PathLike[str], machine: Machine | None = None) -> None:
    """Write an add-in that runs this Python. Only an earlier build of ours is overwritten."""
    target = check_destination(path, ".xlam")
    existing_stamp(target)
    write_addin(describe_addin(machine or this_machine()), target)


def describe_addin(machine: Machine) -> Addin:
    modules = _vba.modules(machine, _registry.FUNCTIONS, _registry.COMMANDS)
    ribbon = _vba.ribbon(_registry.COMMANDS)
    code = hashlib.sha256("".join(modules.values()).encode() + ribbon).hexdigest()[:16]
    stamp = Stamp(__version__, machine.xlwings_version, str(machine.python), code)
    return Addin(modules, ribbon, stamp)


def existing_stamp(path: Path) -> Stamp | None:
    """The stamp of our file at `path`, or None if nothing is there. Anything else is refused."""
    if not os.path.lexists(path):
        return None
    try:
        stamp = read_stamp(path)
    except OSError as error:
        raise file_error("read", path, error) from error
    if stamp is None:
        raise SfaError(
            f"{path} is damaged or was not made by sfa-xl, so it has been left alone. "
            "Move it to another folder first."
        )
    return stamp


def write_addin(addin: Addin, path: Path) -> None:
    """Whole or not at all: Excel would try to open anything left in its start-up folder."""
    content = _package(addin)
    partial = path.with_name(f"~{path.stem}.{os.getpid()}.tmp")
    try:
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise file_error("write", path, error) from error


def file_error(verb: str, path: Path, error: OSError) -> SfaError:
    if isinstance(error, PermissionError):
        return SfaError(
            f"Cannot {verb} {path}: it is locked or protected. Close every Excel window and try "
            "again; if Excel is closed, check the folder's permissions."
        )
    return SfaError(f"Cannot {verb} {path}: {error.strerror or error}. Check its folder.")


def _package(addin: Addin) -> bytes:
    parts = _parts_with_vba(addin.modules)
    parts[RIBBON_PART] = addin.ribbon
    parts[_STAMP_PART] = addin.stamp.properties()
    end = b"</Relationships>"
    parts["_rels/.rels"] = parts["_rels/.rels"].replace(end, _RIBBON_RELATIONSHIP + end)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as package:
        for name, content in parts.items():
            package.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _parts_with_vba(modules: Mapping[str, str]) -> dict[str, bytes]:
    from pyopenvba import ExcelFile, VBAModuleKind

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "blank.xlam")
        with ExcelFile.create_new(path) as book:
            project = book.vba_project()
            for file_name, text in modules.items():
                name, _, extension = file_name.partition(".")
                source = text.replace("\n", "\r\n")
                if name == "ThisWorkbook":
                    book.set_module(name, book.get_module(name) + source)
                else:
                    kind = VBAModuleKind.standard if extension == "bas" else VBAModuleKind.other
                    project.add_module(name, source, kind=kind)
            project.delete_module("Module1")
            book.save()
        with zipfile.ZipFile(path) as package:
            return {name: package.read(name) for name in package.namelist()}
