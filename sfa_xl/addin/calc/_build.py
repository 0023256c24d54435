"""The .oxt: the code in extension/, and the files that declare the registry to LibreOffice."""

import json
import os
import site
import sys
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from sfa_xl.addin._registry import COMMANDS, FUNCTIONS, Argument, Command, Function
from sfa_xl.base import __version__, check_destination, replacing

# Saved documents spell a function as FUNCTIONS_SERVICE.NAME, so that name can never change.
IDENTIFIER = "sfaxl.calc"
FUNCTIONS_SERVICE = f"{IDENTIFIER}.Functions"
COMMANDS_SERVICE = f"{IDENTIFIER}.Commands"
PROTOCOL = f"{IDENTIFIER}:"

# LibreOffice puts a folder with this name on its Python's path.
PACKAGE = "pythonpath/sfa_xl_calc"
LOADER = """\
from sfa_xl_calc._components import implementations

g_ImplementationHelper = implementations()
"""


def build(path: str | os.PathLike[str]) -> None:
    """Write an extension that runs its fits in the Python that is running now."""
    target = check_destination(path, ".oxt")
    with replacing(target) as file, zipfile.ZipFile(file, "w") as archive:
        for name, text in files().items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that builds are identical
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)


def files() -> dict[str, str]:
    """The extension's text, by path inside it."""
    registered = {
        "functions.idl": _interface(FUNCTIONS),
        "sfa-xl.components": _components("loader.py"),
        "CalcAddIns.xcu": _function_help(FUNCTIONS),
        "Addons.xcu": _menu(COMMANDS),
        "ProtocolHandler.xcu": _protocol_handler(),
    }
    code = resources.files("sfa_xl.addin.calc.extension").iterdir()
    return {
        "META-INF/manifest.xml": _manifest(list(registered)),
        "description.xml": _description(version()),
        **registered,
        "loader.py": LOADER,
        f"{PACKAGE}/settings.json": json.dumps(_settings(), indent=2),
        **{
            f"{PACKAGE}/{module.name}": module.read_text(encoding="utf-8")
            for module in sorted(code, key=lambda module: module.name)
            if module.name.endswith(".py")
        },
    }


def launch() -> dict[str, str]:
    """How the extension starts its worker."""
    return {"python": sys.executable, "path": _checkout()}


def version() -> str:
    """Ours, and a mark of the Python and the functions, by which the doctor spots a stale one."""
    identity = json.dumps([_settings(), _interface(FUNCTIONS), _menu(COMMANDS)])
    return f"{__version__}+{zlib.crc32(identity.encode()):08x}"


def _settings() -> dict[str, object]:
    return {
        "launch": launch(),
        "functions": FUNCTIONS_SERVICE,
        "commands": COMMANDS_SERVICE,
        "protocol": PROTOCOL,
        "labelled": {function.name: function.labelled for function in FUNCTIONS},
    }


def _checkout() -> str:
    """The folder that holds this sfa_xl, unless Python looks there anyway."""
    folder = Path(__file__).resolve().parents[3]
    searched = (*site.getsitepackages(), site.getusersitepackages())
    return "" if any(folder == Path(place).resolve() for place in searched) else str(folder)


# The declarations

_AS_ARRAY = "Tick Array, or finish with Ctrl+Shift+Enter, to see more than the first cell."

# These choose their access keys last, so that the keys that users have learnt stay.
_LATER_LABELS = ("Models", "Rank models", "Refit")

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_CALC_ONLY = "com.sun.star.sheet.SpreadsheetDocument"
_MEDIA_TYPES = {
    ".idl": "application/vnd.sun.star.uno-typelibrary;type=RDB",
    ".components": "application/vnd.sun.star.uno-components",
    ".xcu": "application/vnd.sun.star.configuration-data",
}


def _interface(functions: Sequence[Function]) -> str:
    methods = "".join(
        f"    sequence< sequence< any > > {function.name}"
        f"({', '.join(map(_parameter, function.arguments))});\n"
        for function in functions
    )
    return f"module sfaxl {{ module calc {{\n  interface XFunctions {{\n{methods}  }};\n}}; }};\n"


def _parameter(argument: Argument) -> str:
    # Calc refuses to pass the values of a range that holds an error, but will pass the range.
    kind = "com::sun::star::table::XCellRange" if argument.data else "any"
    return f"[in] {kind} {argument.name.upper()}"  # IDL allows underscores only after a capital


def _function_help(functions: Sequence[Function]) -> str:
    listing = _group("AddInFunctions", *map(_function, functions))
    return _configuration("CalcAddIns", _group("AddInInfo", _item(FUNCTIONS_SERVICE, listing)))


def _function(function: Function) -> str:
    arguments = (
        _item(argument.name.upper(), _words(DisplayName=argument.name, Description=argument.help))
        for argument in function.arguments
    )
    return _item(
        function.name,
        _words(DisplayName=function.name, Description=f"{function.help} {_AS_ARRAY}"),
        _words(CompatibilityName=function.name),
        _values(Category="Add-In"),
        _group("Parameters", *arguments),
    )


def _menu(commands: Sequence[Command]) -> str:
    entries: list[str] = []
    labels = [command.label for command in commands]
    titles = _with_access_keys(sorted(labels, key=lambda label: label in _LATER_LABELS))
    for _, group in groupby(commands, lambda command: command.group):
        entries += [_values(URL="private:separator")] if entries else []
        entries += [_command(command, titles[command.label]) for command in group]
    top = _item(IDENTIFIER, _words(Title="sf~a-xl"), _values(Context=_CALC_ONLY), _submenu(entries))
    return _configuration("Addons", _group("AddonUI", _group("OfficeMenuBar", top)))


def _command(command: Command, title: str) -> str:
    if not command.menus:
        return _link(command.name, title)
    return _words(Title=title) + _submenu(
        _words(Title=heading)
        + _submenu(_link(f"{command.name}:{c.name}", c.label) for c in choices)
        for heading, choices in command.menus.items()
    )


def _link(name: str, title: str) -> str:
    return _values(URL=PROTOCOL + name, Target="_self") + _words(Title=title)


def _submenu(entries: Iterable[str]) -> str:
    # LibreOffice orders the items by name.
    return _group("Submenu", *(_item(f"item{n:03}", entry) for n, entry in enumerate(entries)))


def _with_access_keys(labels: Sequence[str]) -> dict[str, str]:
    """Each label with ~ before its first free letter, so that Alt+A, S is a Step."""
    titles, taken = {}, set[str]()
    for label in labels:
        key = next((each for each in label if each.isalpha() and each.lower() not in taken), "")
        taken.add(key.lower())
        titles[label] = label.replace(key, f"~{key}", 1) if key else label
    return titles


def _protocol_handler() -> str:
    handler = _item(COMMANDS_SERVICE, _values(Protocols=f"{PROTOCOL}*"))
    return _configuration("ProtocolHandler", _group("HandlerSet", handler))


def _components(loader: str) -> str:
    """Declared, not discovered: the code cannot be imported until its interface is installed."""
    return (
        f'{_XML}<components xmlns="http://openoffice.org/2010/uno-components">\n'
        f'<component loader="com.sun.star.loader.Python" uri="{loader}">\n'
        f'<implementation name="{FUNCTIONS_SERVICE}"><service name="{FUNCTIONS_SERVICE}"/>'
        "</implementation>\n"
        f'<implementation name="{COMMANDS_SERVICE}">'
        '<service name="com.sun.star.frame.ProtocolHandler"/></implementation>\n'
        "</component>\n</components>\n"
    )


def _description(version: str) -> str:
    return (
        f'{_XML}<description xmlns="http://openoffice.org/extensions/description/2006">\n'
        f'<identifier value="{IDENTIFIER}"/>\n<version value="{version}"/>\n'
        '<display-name><name lang="en">sfa-xl</name></display-name>\n</description>\n'
    )


def _manifest(names: Sequence[str]) -> str:
    entries = "".join(
        f'<manifest:file-entry manifest:full-path="{name}" manifest:media-type="{kind}"/>\n'
        for name in names
        for ending, kind in _MEDIA_TYPES.items()
        if name.endswith(ending)
    )
    namespace = 'xmlns:manifest="http://openoffice.org/2001/manifest"'
    return f"{_XML}<manifest:manifest {namespace}>\n{entries}</manifest:manifest>\n"


def _configuration(name: str, content: str) -> str:
    return (
        f'{_XML}<oor:component-data xmlns:oor="http://openoffice.org/2001/registry" '
        f'oor:package="org.openoffice.Office" oor:name="{name}">\n{content}</oor:component-data>\n'
    )


def _group(name: str, *content: str) -> str:
    return f"<node oor:name={quoteattr(name)}>\n{''.join(content)}</node>\n"


def _item(name: str, *content: str) -> str:
    return f'<node oor:name={quoteattr(name)} oor:op="replace">\n{"".join(content)}</node>\n'


def _values(language: str = "", /, **values: str) -> str:
    return "".join(
        f'<prop oor:name="{name}"><value{language}>{escape(value)}</value></prop>\n'
        for name, value in values.items()
    )


def _words(**values: str) -> str:
    """Properties that could be translated. Every language falls back on this one."""
    return _values(' xml:lang="en-US"', **values)
