"""The add-in's VBA modules and ribbon: the templates in vba_shim, filled from the registry.

They carry a few parts of the installed xlwings' VBA. The rest is left out because it lets the
active workbook, a file beside it or a cell holding =RunPython(...) choose what is run.
vba_shim/SfaPython.cls supplies what those parts call.
"""

import itertools
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sfa_xl.addin._doctor import reinstall_dependency
from sfa_xl.addin._registry import Command, Function
from sfa_xl.addin.excel._launch import server_command, shell_command
from sfa_xl.addin.excel._machine import Machine
from sfa_xl.base import SfaError

# Anything longer makes Excel refuse a function's help, and turns a VBA array to #VALUE!.
LONGEST_TEXT = 255
_LINE_LENGTH = 900  # VBA allows 1023 characters in a line, and 24 continuations
_RIBBON = "http://schemas.microsoft.com/office/2006/01/customui"
_ICONS = {
    "fit": "ChartTrendline",
    "model": "FunctionsMathTrigInsertGallery",
    "rank": "SortAscendingExcel",
    "refit": "Refresh",
    "race": "StartAfterPrevious",
    "solve": "CalculateNow",
    "put_back": "ReviewRejectChange",
    "new_funnel": "FileNew",
    "step": "GoRtl",
    "run": "MacroPlay",
    "reset": "Undo",
    "example": "FunctionWizard",
    "self_test": "AcceptInvitation",
    "help": "Help",
}


def shim_folder() -> Path:
    """A wheel carries the templates beside this file; a checkout has them at its top."""
    here = Path(__file__).resolve().parent
    packaged = here / "vba_shim"
    return packaged if packaged.is_dir() else here.parents[2] / "vba_shim"


def modules(
    machine: Machine, functions: Sequence[Function], commands: Sequence[Command]
) -> dict[str, str]:
    """Each module's source, by its file name."""
    borrowed = _xlwings_vba(machine)
    fillings = {
        "functions": "\n\n".join(map(_wrapper, functions)),
        "callbacks": "\n\n".join(map(_callback, commands)),
        "descriptions": "\n".join(map(_description, functions)),
        "python_folder": literal(str(machine.python.parent)),
        "dll_folder": literal(str(machine.dll_folder)),
        "server_command": literal(server_command(machine.python)),
        "shell_command": literal(shell_command(machine.python)),
        "xlwings_declarations": borrowed.declarations,
        "xlwings_windows": borrowed.windows,
        "xlwings_mac": borrowed.mac,
    }
    return {
        path.name: re.sub(
            r"\{\{(\w+)\}\}", lambda match: fillings[match[1]], path.read_text(encoding="ascii")
        )
        for path in sorted(shim_folder().iterdir(), key=lambda path: path.name)
        if path.suffix in (".bas", ".cls")
    }


def ribbon(commands: Sequence[Command]) -> bytes:
    root = ET.parse(shim_folder() / "ribbon.xml").getroot()
    tab = next(root.iter(f"{{{_RIBBON}}}tab"))
    groups: dict[str, ET.Element] = {}
    for command in commands:
        if command.group not in groups:
            groups[command.group] = ET.SubElement(
                tab, "group", id=f"sfa_group_{len(groups)}", label=command.group
            )
        control = ET.SubElement(
            groups[command.group],
            "menu" if command.menus else "button",
            id=f"sfa_button_{command.name}",
            label=command.label,
            screentip=command.label,
            supertip=command.help,
            size="large",
            imageMso=_ICONS.get(command.name, "MacroPlay"),
        )
        if command.menus:
            _fill_menu(control, command)
        else:
            control.set("onAction", _callback_name(command))
    # ElementTree cannot write a default namespace beside plain attributes, so it is one of them.
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    root.set("xmlns", _RIBBON)
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True))


def _fill_menu(control: ET.Element, command: Command) -> None:
    for place, (heading, choices) in enumerate(command.menus.items()):
        menu = ET.SubElement(control, "menu", id=f"sfa_{command.name}_{place}", label=heading)
        for number, choice in enumerate(choices):
            ET.SubElement(
                menu,
                "button",
                {"tag": choice.name},
                id=f"sfa_{command.name}_{place}_{number}",
                label=choice.label,
                screentip=choice.name,
                supertip=choice.help,
                onAction=_callback_name(command),
            )


def literal(text: str) -> str:
    """A VBA expression for any text, in ASCII, because VBA source is stored in a code page."""
    pieces = []
    for plain, other in re.findall(r"([ !#-~]{1,70})|(.)", text, flags=re.DOTALL):
        if plain:
            pieces.append(f'"{plain}"')
        else:
            units = other.encode("utf-16-be", "surrogatepass").hex(" ", 2).split()
            pieces.extend(f"ChrW({int(unit, 16)})" for unit in units)
    lines = [""]
    for piece in pieces or ['""']:
        if len(lines[-1]) + len(piece) > _LINE_LENGTH:
            lines.append("")
        lines[-1] += f" & {piece}" if lines[-1] else piece
    return " & _\n        ".join(lines)


@dataclass(frozen=True)
class Launch:
    """How an add-in starts Python on Windows: from this folder, through this DLL."""

    folder: str
    dll: str
    command: str


def launch_in(source: str, bits: int) -> Launch:
    """Read back from SfaPython, for an Excel of 32 or 64 bits."""
    source = re.sub(r" _\r?\n", " ", source)

    def assigned(name: str) -> str:
        [expression] = re.findall(rf'^ +{name} = ((?:"|ChrW).*)', source, re.MULTILINE)
        pieces = re.findall(r'"([^"]*)"|ChrW\((\d+)\)', expression)
        units = "".join(chr(int(code)) if code else plain for plain, code in pieces)
        return units.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")

    dll = re.findall(rf'"(xlwings{bits}-[^"]+\.dll)"', source)[0]
    return Launch(assigned("folder"), f"{assigned('path')}\\{dll}", assigned("XLPyCommand"))


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 3] + "..."


def optional_flags(function: Function) -> list[bool]:
    """In VBA, as in Python, every argument after an optional one is optional."""
    return list(itertools.accumulate((argument.optional for argument in function.arguments), max))


def _wrapper(function: Function) -> str:
    names = [argument.name for argument in function.arguments]
    parameters = [
        f"Optional {name}" if optional else name
        for name, optional in zip(names, optional_flags(function), strict=True)
    ]
    arguments = ", ".join([*names, "Application.Caller", "True"])
    return (
        f"Public Function {function.name}({', '.join(parameters)}) As Variant\n"
        "    Dim bridge As New SfaBridge\n"
        f'    {function.name} = bridge.Compute("{function.name}", {function.labelled}, '
        f"Array({arguments}))\n"
        "End Function"
    )


def _description(function: Function) -> str:
    lines = [f"ReDim notes(1 To {len(function.arguments)})"]
    for number, argument in enumerate(function.arguments, start=1):
        text = f"Optional. {argument.help}" if argument.optional else argument.help
        lines.append(f"notes({number}) = {literal(shortened(text))}")
    lines.append(f'Describe "{function.name}", {literal(shortened(function.help))}, notes')
    return "\n".join(f"    {line}" for line in lines)


def _callback_name(command: Command) -> str:
    return f"SfaButton_{command.name}"


def _callback(command: Command) -> str:
    name = f'"{command.name}:" & control.Tag' if command.menus else f'"{command.name}"'
    return (
        f"Public Sub {_callback_name(command)}(control As IRibbonControl)\n"
        "    Dim bridge As New SfaBridge\n"
        f"    bridge.Perform {name}\n"
        "End Sub"
    )


# The parts taken from xlwings' VBA

_SOURCE = "xlwings_custom_addin.bas"
_PROCEDURE = re.compile(
    r"^(?:Public |Private )?((Sub|Function) (\w+)\(.*?^End \2)\b", re.MULTILINE | re.DOTALL
)
# Each procedure, and text that it must hold for our side to fit it.
_WINDOWS: dict[str, tuple[str, ...]] = {
    "XLPy": ("Function XLPy()", "XLPyLoadDLL", "XLPyDLLActivateAuto(XLPy, XLPyCommand, 1)")
}
_MAC = {
    "ExecuteMac": (
        "(PythonCommand As String, PYTHON_MAC As String, Optional PYTHONPATH As String)",
        "ToPosixPath(PYTHON_MAC)",
        "AppleScriptTask(",
    ),
    "ReadFile": (),
    "ToMacPath": (),
}
# They are compiled only in the Windows branch of a procedure that we carry only for a Mac.
_NEVER_REACHED = {"ExpandEnvironmentStrings"}
_SUPPLIED = {"XLPyCommand", "XLPyLoadDLL", "ToPosixPath", "ShowError"}


@dataclass(frozen=True)
class _XlwingsVba:
    """`declarations` begins with xlwings' licence notice."""

    declarations: str
    windows: str
    mac: str


def _xlwings_vba(machine: Machine) -> _XlwingsVba:
    try:
        source = (machine.xlwings_folder / _SOURCE).read_text(encoding="cp1252")
    except (OSError, UnicodeError) as error:
        raise _unexpected(machine, "cannot be read") from error
    procedures = {match[3]: match[1] for match in _PROCEDURE.finditer(source)}
    return _XlwingsVba(
        declarations=_declarations(source, machine),
        windows=_taken(_WINDOWS, procedures, machine),
        mac=_taken(_MAC, procedures, machine),
    )


def _declarations(source: str, machine: Machine) -> str:
    first = _PROCEDURE.search(source)
    head = source[: first.start()] if first else ""
    version = machine.xlwings_version
    for text in (
        "BSD 3-clause license",
        "XLPyDLLActivateAuto",
        f'XLPyDLLName As String = "xlwings64-{version}.dll"',
        f'XLWINGS_VERSION As String = "{version}"',
    ):
        if text not in head:
            raise _unexpected(machine, f"lacks {text}")
    head = re.sub(r"^('?Attribute|#Const App) .*\n", "", head, flags=re.MULTILINE)
    # A class allows only private declarations.
    head = re.sub(r"^( *)(?:Public )?(Declare|Const) ", r"\1Private \2 ", head, flags=re.MULTILINE)
    return head.strip()


def _taken(wanted: dict[str, tuple[str, ...]], procedures: dict[str, str], machine: Machine) -> str:
    others = procedures.keys() - wanted.keys() - _SUPPLIED - _NEVER_REACHED
    bodies = []
    for name, expected in wanted.items():
        body = procedures.get(name)
        if body is None or not all(text in body for text in expected):
            raise _unexpected(machine, f"has a different {name}")
        # Even the active workbook's name must not reach a shell.
        body = body.replace("ActiveWorkbook", "ThisWorkbook")
        if called := (others | {"App"}) & _words(body):
            raise _unexpected(machine, f"has a {name} that uses {min(called)}")
        bodies.append(f"' From xlwings, under the licence above.\nPrivate {body}")
    return "\n\n".join(bodies)


def _words(code: str) -> set[str]:
    """The names in some VBA, outside its strings and comments."""
    return set(re.findall(r"\w+", re.sub(r"\"[^\"\n]*\"|'.*", " ", code)))


def _unexpected(machine: Machine, problem: str) -> SfaError:
    return SfaError(
        f"The VBA of xlwings {machine.xlwings_version} is not as sfa-xl expects: {_SOURCE} "
        f"{problem}. Mend xlwings, or get a newer sfa-xl. {reinstall_dependency('xlwings')}"
    )
