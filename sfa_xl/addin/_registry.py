"""Every worksheet function and command. The hosts and the reference pages are made from this.

To add a function or a command, add one entry here. Bodies are named, not imported, so that
building an add-in or listing its functions loads no report writer.
"""

import importlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sfa_xl.addin._cache import Cache, Keyed, fingerprint, grid_key
from sfa_xl.addin._host import Cancelled, Host
from sfa_xl.addin._shaping import Shape, explain, failure, fit_to_shape
from sfa_xl.base import SfaError, Watcher, did_you_mean, quoted, watched
from sfa_xl.data import Grid
from sfa_xl.models import models_by_field


@dataclass(frozen=True)
class Argument:
    """A `data` argument holds measurements, and in Calc has to be a reference to cells."""

    name: str
    help: str
    optional: bool = False
    data: bool = False


@dataclass(frozen=True)
class Function:
    """A worksheet function. `compute` takes one grid per argument, or None for an omitted one.

    A function that is `labelled` shows a failure as text; one that returns bare numbers shows
    an error value, so that a SUM cannot swallow it.
    """

    name: str
    help: str
    arguments: tuple[Argument, ...]
    labelled: bool
    compute: Callable[..., Grid]


@dataclass(frozen=True)
class Choice:
    """An item of a command's menu. A host runs it by the name `command:choice`."""

    name: str
    label: str
    help: str


@dataclass(frozen=True)
class Command:
    """A ribbon button in Excel and a menu item in Calc.

    One with `menus` has a sub-menu under each heading, and `run` also takes the choice's name.
    """

    name: str
    label: str
    group: str
    help: str
    run: Callable[..., None]
    menus: Mapping[str, Sequence[Choice]] = field(default_factory=dict)


def _body(module: str, name: str) -> Callable[..., Any]:
    def call(*arguments: object) -> Any:
        return getattr(importlib.import_module(f"sfa_xl.addin.{module}"), name)(*arguments)

    return call


KNOWN_Y = Argument(
    "known_y",
    "The measured values: a column or a row, with or without a header. Several columns are "
    "curves, replicates (with replicates=) or the model's responses.",
    data=True,
)
KNOWN_X = Argument(
    "known_x",
    "The x values, one column for each predictor. The model may use their headers.",
    data=True,
)
MODEL = Argument(
    "model", 'The formula to fit, as text, such as "a*(1-EXP(-b*x))", or a name such as "4pl".'
)
OPTIONS = Argument(
    "options",
    'Text such as "a>0; c=0; weights=1/y^2; seed=3", or a two-column range of names and values.',
    optional=True,
)
GENERATION = Argument(
    "generation", "A generation's number, as SFA_FUNNEL lists it. Omit it for the last.", True
)
NEW_X = Argument(
    "new_x", "Where to predict: a number or a range. With several predictors, laid out as known_x."
)
NEW_Y = Argument("new_y", "The measured values to read off the curve: a number or a range.")

FUNCTIONS: tuple[Function, ...] = (
    Function(
        "SFA_FIT",
        "Fits a formula with no starting values. Returns a table of estimates, standard errors "
        "and intervals, with the verdict and any warnings. With by= or several y columns, returns "
        "a row for each curve; with differ=, their comparison.",
        (KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=True,
        compute=_body("_tables", "fit_table"),
    ),
    Function(
        "SFA_PARAMS",
        "Returns the bare estimates, in the order in which the model names them, for other "
        "formulas or as Solver's start. With by= or several y columns, a row for each curve.",
        (KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=False,
        compute=_body("_tables", "estimates"),
    ),
    Function(
        "SFA_FUNNEL",
        "Returns one row for each generation of the search: its best SSE, its trust region and "
        "the range of its best 20.",
        (KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=True,
        compute=_body("_tables", "funnel_table"),
    ),
    Function(
        "SFA_BEST20",
        "Returns the 20 survivors of one generation of the search, best first, with their SSE.",
        (KNOWN_Y, KNOWN_X, MODEL, GENERATION, OPTIONS),
        labelled=True,
        compute=_body("_tables", "best20_table"),
    ),
    Function(
        "SFA_PREDICT",
        "Returns the fitted curve's value at each new x. With the option band=confidence or "
        "band=prediction, the lower and upper limits follow it. Several curves or responses lie "
        "side by side, in the order of SFA_FIT's rows.",
        (NEW_X, KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=False,
        compute=_body("_predictions", "predictions"),
    ),
    Function(
        "SFA_INVERSE",
        "Reads values off a standard curve. For each new y, returns its x, the lower and upper "
        "limits, and a note if there is no such x, or several, or it lies beyond the data. Several "
        "curves or responses lie side by side, in the order of SFA_FIT's rows.",
        (NEW_Y, KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=False,
        compute=_body("_predictions", "inverses"),
    ),
    Function(
        "SFA_ASSAY",
        "Fits the standards and reads off the rows that have no x. Returns each sample's mean, SD "
        "and CV, then each standard's recovery. Takes the options blank= and dilution=.",
        (
            KNOWN_Y,
            Argument(
                "known_x",
                "The standards' concentrations, left empty for the unknowns. A column of sample "
                "names may lie beside them.",
                data=True,
            ),
            MODEL,
            OPTIONS,
        ),
        labelled=True,
        compute=_body("_tables", "assay_table"),
    ),
    Function(
        "SFA_PEAKS",
        "Fits a model with peaks, named or typed. Returns each peak's position, height, area and "
        "full width at half maximum (FWHM), with their standard errors.",
        (KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=True,
        compute=_body("_tables", "peaks_table"),
    ),
    Function(
        "SFA_STATS",
        "Returns the goodness of fit, the analysis of variance, each parameter's t and p, and the "
        "covariance and correlation matrices. With groups, returns one block for each.",
        (KNOWN_Y, KNOWN_X, MODEL, OPTIONS),
        labelled=True,
        compute=_body("_tables", "statistics_table"),
    ),
    Function(
        "SFA_COMPARE",
        "Fits several models to the same rows and ranks them by AICc, with Akaike weights and an "
        "F test where one is nested in another.",
        (
            KNOWN_Y,
            KNOWN_X,
            Argument(
                "models",
                'Names or formulas, one to a cell, or names in one text such as "linear, hill". '
                "Omit it for the whole catalogue.",
                True,
            ),
            OPTIONS,
        ),
        labelled=True,
        compute=_body("_tables", "comparison_table"),
    ),
    Function(
        "SFA_PERIODS",
        "Finds hidden periods by fitting a trend plus sinusoids. Returns each period, amplitude "
        "and phase with its standard error, then the trend and any warnings.",
        (
            KNOWN_Y,
            Argument("known_x", "The times or dates, evenly spaced or not.", data=True),
            Argument("count", "How many periods to find. Omit it to let BIC choose.", True),
            Argument(
                "options", 'Text such as "2<period<50; trend=quadratic; method=genetic".', True
            ),
        ),
        labelled=True,
        compute=_body("_tables", "periods_table"),
    ),
)

COMMANDS: tuple[Command, ...] = (
    Command(
        "fit",
        "Fit",
        "Fit",
        "Fit a model to the selected data, and add the report sheets to this workbook.",
        _body("_commands", "fit"),
    ),
    Command(
        "model",
        "Models",
        "Fit",
        "Choose a named model by its field, and fit it to the selected data.",
        _body("_commands", "fit_named"),
        {
            heading: [Choice(m.name, f"{m.name}: {m.title}", m.formula) for m in models]
            for heading, models in models_by_field().items()
        },
    ),
    Command(
        "rank",
        "Rank models",
        "Fit",
        "Fit every named model to the selected data, and add a report that ranks them by AICc.",
        _body("_commands", "rank"),
    ),
    Command(
        "refit",
        "Refit",
        "Fit",
        "Make the report in view again, on new sheets, from its Settings and Data sheets as you "
        "have edited them.",
        _body("_refit", "refit"),
    ),
    Command(
        "race",
        "Race",
        "Fit",
        "Run every method on the selected data with the same budget, and add a sheet that "
        "compares them.",
        _body("_commands", "race"),
    ),
    Command(
        "solve",
        "Solve",
        "Solver sheet",
        "Solve the sheet in view, as it is set up for Solver, with no starting values. Adds a "
        "report with errors and a check of the formulas, and asks before it changes your cells.",
        _body("_solve", "solve"),
    ),
    Command(
        "put_back",
        "Put back",
        "Solver sheet",
        "Put the values that the changing cells held before Solve back into them.",
        _body("_solve", "put_back"),
    ),
    Command(
        "new_funnel",
        "New funnel",
        "Funnel",
        "Make a sheet that runs the funnel one generation at a time, on the selected data or on "
        "a Solver sheet.",
        _body("_funnel", "new_funnel"),
    ),
    Command(
        "step",
        "Step",
        "Funnel",
        "Write one more generation: its 100 offspring, the best 20 and the trust region.",
        _body("_funnel", "step"),
    ),
    Command(
        "run",
        "Run",
        "Funnel",
        "Step until the funnel has converged.",
        _body("_funnel", "run"),
    ),
    Command(
        "reset",
        "Reset",
        "Funnel",
        "Clear the funnel's generations, keeping its data and settings.",
        _body("_funnel", "reset"),
    ),
    Command(
        "example",
        "Example",
        "Help",
        "Add a sheet with sample data and live formulas that fit it.",
        _body("_commands", "example"),
    ),
    Command(
        "self_test",
        "Self-test",
        "Help",
        "Try the functions and commands in this application, and add a pass/fail sheet.",
        _body("_self_test", "self_test"),
    ),
    Command(
        "help",
        "Help",
        "Help",
        "Add a sheet that lists the commands, named models, options and functions.",
        _body("_commands", "show_help"),
    ),
)


# Calling an entry

_FUNCTIONS = {function.name: function for function in FUNCTIONS}
_COMMANDS = {command.name: command for command in COMMANDS}


# Room for a workbook with a table in each of a few thousand rows, at a modest cost in memory.
_MOST_RESULTS, _MOST_BYTES = 4096, 64 * 2**20
_BYTES_PER_CELL = 40  # roughly a Python float and its place in a list


def _bytes_held(outcome: Grid | str) -> int:
    return (
        len(outcome)
        if isinstance(outcome, str)
        else _BYTES_PER_CELL * len(outcome) * len(outcome[0])
    )


# Finished tables, so that a recalculation costs next to nothing. _fits.py keeps the fits.
RESULTS: Cache[Grid | str] = Cache(_MOST_RESULTS, _MOST_BYTES, _bytes_held)


def call_function(
    name: str,
    arguments: Sequence[Grid | None],
    shape: Shape | None = None,
    show_status: Callable[[str], None] = lambda text: None,
) -> Grid:
    """A function's cells, or cells that show why there are none. Never raises.

    `shape` is the rows and columns of the caller's fixed array, when the host can tell.
    """
    function = _FUNCTIONS.get(name)
    if function is None:
        return failure(_unknown("function", name, _FUNCTIONS), labelled=True, shape=shape)
    try:
        keys = [b"" if grid is None else grid_key(grid) for grid in arguments]
        # A cell may be calculated in the middle of a command, whose watcher must not hear of it.
        with watched(_announcer(show_status)):
            cells = RESULTS.get(
                fingerprint(name, keys), lambda: _cells_or_reason(function, arguments, keys)
            )
        if isinstance(cells, str):
            raise SfaError(cells)
        if shape is None:
            return [list(row) for row in cells]
        return fit_to_shape(cells, function.labelled, shape)
    except Exception as error:  # a cell has nowhere to put a traceback
        return failure(error, function.labelled, shape)


def run_command(name: str, host: Host) -> None:
    """Run a command, and tell the user if it fails. Never raises, unless telling them does."""
    try:
        name, *choice = name.split(":", 1)
        if name not in _COMMANDS:
            raise _unknown("command", name, _COMMANDS)
        with watched(_announcer(host.show_status)):
            _COMMANDS[name].run(host, *choice)
    except Cancelled:
        pass
    except Exception as error:
        host.tell(explain(error))


def _announcer(show_status: Callable[[str], None]) -> Watcher:
    def say(text: str) -> None:
        with suppress(Exception):  # a status bar that refuses is no reason not to fit
            show_status(f"sfa-xl: {text}")

    return Watcher(say)


def _cells_or_reason(
    function: Function, arguments: Sequence[Grid | None], keys: Sequence[bytes]
) -> Grid | str:
    """A refusal is kept too, since it may have taken the whole budget to find."""
    pairs = zip(arguments, keys, strict=True)
    grids = [None if grid is None else Keyed(grid, key) for grid, key in pairs]
    try:
        cells = function.compute(*_complete(function, grids))
    except SfaError as error:
        return str(error)
    return fit_to_shape(cells, function.labelled, None)


def _complete(function: Function, arguments: Sequence[Grid | None]) -> list[Grid | None]:
    """One value for each declared argument."""
    declared = function.arguments
    usage = f"{function.name}({', '.join(argument.name for argument in declared)})"
    if len(arguments) > len(declared):
        raise SfaError(f"There are too many arguments. Write {usage}.")
    values = [*arguments, *[None] * (len(declared) - len(arguments))]
    for argument, value in zip(declared, values, strict=True):
        if value is None and not argument.optional:
            raise SfaError(f"{argument.name} is missing. Write {usage}.")
    return values


def _unknown(kind: str, name: str, known: dict[str, Any]) -> SfaError:
    return SfaError(
        f"This version of sfa-xl has no {kind} {quoted(name)}.{did_you_mean(name, known)} "
        "To bring the add-in up to date, run the set-up program again, or 'sfa-xl addin install'."
    )
