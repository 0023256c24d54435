"""The parts of an .xlsx file: which holds what, and what the workbook's own part says."""

import datetime as dt
import posixpath
import re
import zipfile
from typing import NamedTuple

from sfa_xl.data._notation import EPOCH
from sfa_xl.data._workbook import parse_part

EPOCH_1904 = dt.datetime(1904, 1, 1)
_WORKBOOK = "xl/workbook.xml"
_TRUE = ("1", "true")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


class Link(NamedTuple):
    kind: str  # such as worksheet, chartsheet or table
    part: str  # empty if the file lacks it


class Tab(NamedTuple):
    name: str
    kind: str
    part: str


class DefinedName(NamedTuple):
    name: str
    tab: int | None  # its scope, as an index of `Package.sheets`
    text: str


def local(tag: str) -> str:
    """A tag without its namespace's prefix."""
    return tag.rpartition(":")[2]


def unescaped(text: str) -> str:
    """The format spells a character that XML cannot hold by its UTF-16 code: _x000D_."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def part_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each part's name as it is stored, by its plain spelling."""
    return {name.replace("\\", "/").lower(): name for name in archive.namelist()}


class Package:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.sheets: list[Tab] = []  # of every kind, since names and the active tab count them all
        self.names: list[DefinedName] = []
        self.active_tab: int | None = None
        self.awaits_calculation = False
        self.epoch = EPOCH
        self._stored = part_names(archive)
        self._links = self.links(_WORKBOOK)
        self._name: dict[str, str] = {}
        self._text: list[str] = []
        parse_part(archive, self._stored[_WORKBOOK], self._start, self._end, self._text.append)

    def links(self, part: str) -> dict[str, Link]:
        """The parts that this one refers to, by their ids."""
        folder, name = posixpath.split(part.replace("\\", "/").lower())
        links = {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            if "Target" in attributes:
                path = posixpath.normpath(posixpath.join("/", folder, attributes["Target"]))
                kind = attributes.get("Type", "").rpartition("/")[2]
                links[attributes["Id"]] = Link(kind, self._stored.get(path.lstrip("/").lower(), ""))

        if listing := self._stored.get(posixpath.join(folder, "_rels", f"{name}.rels")):
            parse_part(self.archive, listing, start)
        return links

    def shared_text_parts(self) -> list[str]:
        return [name for key, name in self._stored.items() if key.endswith("/sharedstrings.xml")]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = local(tag)
        self._text.clear()
        if tag == "sheet":
            link = next((value for key, value in attributes.items() if key.endswith(":id")), "")
            self.sheets.append(Tab(attributes["name"], *self._links.get(link, Link("", ""))))
        elif tag == "definedName":
            self._name = attributes
        elif tag == "workbookView" and self.active_tab is None:
            self.active_tab = int(attributes.get("activeTab", 0))
        elif attributes.get("date1904") in _TRUE:
            self.epoch = EPOCH_1904
        elif attributes.get("fullCalcOnLoad") in _TRUE:
            self.awaits_calculation = True

    def _end(self, tag: str) -> None:
        if local(tag) == "definedName" and "name" in self._name:
            scope = self._name.get("localSheetId", "")
            tab = int(scope) if scope.isdecimal() else None
            self.names.append(DefinedName(self._name["name"], tab, "".join(self._text)))
