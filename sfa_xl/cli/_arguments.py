"""The words of a command line, and the data, model and workbook that they name.

argparse is made to treat a mistake like any other user's error, and a formula as a formula.
"""

import argparse
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from sfa_xl.base import SfaError, check_destination, did_you_mean, listed, quoted, real_path
from sfa_xl.cli._console import say
from sfa_xl.comparison import moved_options, with_options
from sfa_xl.data import Table, Tables, read_file
from sfa_xl.fitting import Job, choose_table, prepare, read_options
from sfa_xl.formula import name_text
from sfa_xl.groups import Batch, prepare_curves
from sfa_xl.options import OPTION, READERS, Assignment, label, statements_in

Made = TypeVar("Made")
Run = Callable[[Namespace], int]

# Such as -a*x+b or -1<a<1, but not -oresults/fit.xlsx.
_NEGATIVE_FORMULA = re.compile(r"-(?!-|o.*\.(?:xlsx|xlam|oxt)$).*[*/^(+<>].*", re.I | re.S)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(**settings, allow_abbrev=False)
        self.set_defaults(parser=self, run=None, trailing=None)

    @cached_property
    def _commands(self) -> "argparse._SubParsersAction[Parser]":
        return self.add_subparsers(title="commands", metavar="COMMAND")

    def add_command(self, name: str, summary: str, run: Run | None = None) -> "Parser":
        """`run` returns the exit status. A command without one has commands of its own."""
        description = f"{summary[0].upper()}{summary[1:]}."
        command = self._commands.add_parser(name, help=summary, description=description)
        command.set_defaults(run=run)
        return command

    def run(self, argv: Sequence[str] | None) -> int:
        words = sys.argv[1:] if argv is None else argv
        # argparse takes no word with a space in it for an option.
        words = [" " + word if _NEGATIVE_FORMULA.fullmatch(word) else word for word in words]
        try:
            arguments, extra = self.parse_known_args(words)
        except SystemExit:  # after --help or --version
            return 0
        chosen: Parser = arguments.parser
        # argparse ends a list of positionals, even an empty one, at the first option.
        while arguments.trailing and extra and not extra[0].startswith("-"):
            getattr(arguments, arguments.trailing).append(extra.pop(0))
        if extra:
            chosen._refuse(extra[0])
        if arguments.run is None:
            chosen.error(f"Give a command: {listed(chosen._commands.choices, 'or')}.")
        status: int = arguments.run(arguments)
        return status

    def _refuse(self, word: str) -> NoReturn:
        if word.startswith("-"):
            name = word.partition("=")[0]
            if name.lstrip("-") in READERS and "--set" in self._option_string_actions:
                hint = f' Options of the fit go in --set, as in --set "{name.lstrip("-")}=...".'
            else:
                hint = did_you_mean(name, self._option_string_actions)
            self.error(f"{quoted(word)} is not an option here.{hint}")
        self.error(
            f"{quoted(word)} was not expected. Put double quotes round a model, options or a "
            "file name with spaces."
        )

    def error(self, message: str) -> NoReturn:
        sentence = message[0].upper() + message[1:] + "." * (message[-1] not in ".?")
        raise SfaError(f"{sentence} See {self.prog} --help.")

    def _print_message(self, message: str, file: object = None) -> None:
        say(message.rstrip("\n"))


def add_data_arguments(
    command: Parser, example: str = "seed=3; a>0; 0<b<1; c=0; weights=1/y^2; method=paper"
) -> None:
    """FILE, and the options that say how to read and fit it."""
    command.add_argument(
        "file", metavar="FILE", help="text, .xlsx, .xlsm, .xls or .ods; - is standard input"
    )
    add_options_argument(command, example)
    command.add_argument(
        "--x",
        action="append",
        metavar="COLUMN",
        help="x's name, letter or place; repeat it for x1, x2, ...",
    )
    command.add_argument("--y", action="append", metavar="COLUMN", help="the response's column")
    command.add_argument("--sheet", metavar="NAME", help="the sheet that holds the data")


def add_options_argument(command: Parser, example: str) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        type=unquoted,
        metavar="OPTIONS",
        help=f'such as "{example}"',
    )


def add_model_argument(command: Parser) -> None:
    command.add_argument(
        "model",
        type=unquoted,
        metavar="MODEL",
        help='a formula, such as "rate = Vm*conc/(K+conc)", or a name from sfa-xl models',
    )


def add_output_argument(command: Parser, metavar: str, summary: str, *, required: bool) -> None:
    command.add_argument(
        "-o", "--output", type=unquoted, metavar=metavar, required=required, help=summary
    )


def add_json_argument(command: Parser) -> None:
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")


def options_given(arguments: Namespace) -> str:
    return "; ".join(arguments.set)


def read_table(arguments: Namespace, options: str) -> tuple[Table, dict[str, Any]]:
    """The table, and --x and --y as keyword options."""
    reading = read_options(options)
    if arguments.sheet is not None:
        reading = replace(reading, sheet=arguments.sheet)
    if arguments.file == "-" and sys.stdin is None:
        raise SfaError("Standard input is closed. Name a data file in place of -.")

    def choose(tables: Tables) -> Table:
        typed = [arguments.model] if "model" in arguments else getattr(arguments, "models", [])
        models = [with_options(unquoted(text)).model for text in typed]
        columns = [name for each in tables.found for name in each.names]
        flags = [
            Assignment(OPTION + option, ",".join(map(name_text, names)))
            for option, names in _columns_chosen(arguments, columns).items()
        ]
        return choose_table(tables, models, [*statements_in(options), *flags])

    table = read_file(arguments.file, reading, choose)
    return table, _columns_chosen(arguments, table.names)


def _columns_chosen(arguments: Namespace, columns: Sequence[str]) -> dict[str, Any]:
    """A name may be bracketed, as it is in a model."""
    return {
        option: [name if name in columns else label(option, name.strip()) for name in names]
        for option in ("x", "y")
        if (names := getattr(arguments, option))
    }


def read_job(arguments: Namespace) -> Job:
    return _prepared(prepare, arguments)


def read_curves(arguments: Namespace) -> Job | Batch:
    return _prepared(prepare_curves, arguments)


def _prepared(make: Callable[..., Made], arguments: Namespace) -> Made:
    model, options = moved_options(arguments.model, options_given(arguments))
    table, chosen = read_table(arguments, options)
    return make(model, table, options, **chosen)


def check_output(arguments: Namespace) -> None:
    """Refuse a workbook that cannot be written, before any time is spent on it."""
    if arguments.output is None:
        return
    target = real_path(arguments.output)
    redirected = arguments.file == "-" and _is_standard_input(target)
    check_destination(arguments.output, ".xlsx", [target if redirected else arguments.file])


def _is_standard_input(path: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    return False


def unquoted(word: str) -> str:
    """Windows' command prompt passes single quotes on as part of the word."""
    text = word.strip()
    return text[1:-1] if text.count("'") == 2 and text[0] == text[-1] == "'" else text
