"""The commands that work on data and models. Each is declared just above the function that runs it.

The sheets are imported only when a workbook is wanted, so that the rest starts quickly.
"""

from argparse import Namespace
from collections.abc import Callable, Iterable

from sfa_xl.base import SfaError
from sfa_xl.cells import Request, SolvedSheet, sheet_job
from sfa_xl.cli import _arguments as inputs
from sfa_xl.cli._arguments import Parser
from sfa_xl.cli._console import StatusLine, say, say_json, wrote
from sfa_xl.comparison import Ranking, prepare_candidates
from sfa_xl.data import read_book
from sfa_xl.fitting import Race, run_race
from sfa_xl.groups import Groups
from sfa_xl.models import NamedModel, catalogue, models_by_field, require_model
from sfa_xl.periods import find_periods
from sfa_xl.report import (
    Result,
    Work,
    carry_out,
    facts,
    fit_json,
    fit_text,
    groups_json,
    groups_text,
    periods_json,
    periods_text,
    race_json,
    race_text,
    ranking_json,
    ranking_text,
    solved_json,
    solved_text,
    strict,
)


def add_to(parser: Parser) -> None:
    """In the order of the help."""
    _add_fit(parser)
    _add_solve(parser)
    _add_compare(parser)
    _add_models(parser)
    _add_periods(parser)
    _add_race(parser)
    _add_rebuild(parser)
    _add_template(parser)


def _add_fit(parser: Parser) -> None:
    command = parser.add_command("fit", "fit a model to the data in a file", _fit)
    inputs.add_data_arguments(command)
    inputs.add_model_argument(command)
    inputs.add_output_argument(command, "BOOK.xlsx", "write the report workbook", required=False)
    inputs.add_json_argument(command)


def _fit(arguments: Namespace) -> int:
    inputs.check_output(arguments)
    _fit_and_report(inputs.read_curves(arguments), arguments)
    return 0


def _add_solve(parser: Parser) -> None:
    command = parser.add_command("solve", "solve a sheet that is set up for Solver", _solve)
    command.add_argument("file", metavar="BOOK.xlsx", help=".xlsx or .xlsm; it is only read")
    command.add_argument("--sheet", metavar="NAME", help="the sheet that holds the model")
    for flag, metavar, example in ("objective", "CELL", "F6"), ("changing", "CELLS", "B2:B4,D2"):
        summary = f"such as {example}; by default, as stored by Solver"
        command.add_argument(f"--{flag}", metavar=metavar, help=summary)
    command.add_argument("--max", action="store_true", default=None, help="maximise the objective")
    inputs.add_options_argument(command, "seed=3; interval=profile; B2>0; B3=1")
    inputs.add_output_argument(command, "REPORT.xlsx", "write the report workbook", required=False)
    inputs.add_json_argument(command)


def _solve(arguments: Namespace) -> int:
    inputs.check_output(arguments)
    options = inputs.options_given(arguments)
    cells = arguments.objective, arguments.changing
    request = Request(arguments.sheet, *cells, arguments.max, options)
    with StatusLine() as status:
        status.show("Reading the formulas. Ctrl-C stops.")
        job = sheet_job(read_book(arguments.file), request)
    _fit_and_report(job, arguments)
    return 0


def _add_compare(parser: Parser) -> None:
    command = parser.add_command("compare", "rank models on the same data by AICc", _compare)
    inputs.add_data_arguments(command)
    command.add_argument(
        "models",
        nargs="*",
        metavar="MODEL",
        help='names or formulas, such as linear "4pl; y0=0" "a*x^b"; by default the catalogue',
    )
    command.set_defaults(trailing="models")
    inputs.add_output_argument(command, "BOOK.xlsx", "write the report workbook", required=False)
    inputs.add_json_argument(command)


def _compare(arguments: Namespace) -> int:
    inputs.check_output(arguments)
    options = inputs.options_given(arguments)
    table, chosen = inputs.read_table(arguments, options)
    models = [inputs.unquoted(word) for word in arguments.models] or None
    _fit_and_report(prepare_candidates(models, table, options, **chosen), arguments)
    return 0


def _add_models(parser: Parser) -> None:
    command = parser.add_command("models", "list the named models, or explain one", _models)
    command.add_argument("name", nargs="?", metavar="NAME", help="such as 4pl or michaelis-menten")
    command.add_argument("--json", action="store_true", help="print one JSON object, by name")


def _models(arguments: Namespace) -> int:
    chosen = None if arguments.name is None else require_model(arguments.name)
    if arguments.json:
        say_json(strict({chosen.name: chosen} if chosen else catalogue()))
    else:
        say("\n".join(_explanation(chosen) if chosen else _listing()))
    return 0


def _listing() -> Iterable[str]:
    width = max(map(len, catalogue()))
    for field, models in models_by_field().items():
        yield field
        yield from (f"  {model.name.ljust(width)}  {model.formula}" for model in models)
        yield ""
    yield "A name serves wherever a formula does. 'sfa-xl models NAME' explains one."


def _explanation(model: NamedModel) -> Iterable[str]:
    lines = [("Model", f"{model.name}: {model.title}"), ("Formula", model.formula)]
    if model.aliases:
        lines.append(("Also named", ", ".join(model.aliases)))
    if model.same_as:
        lines.append(("Note", f"It draws the same curves as {model.same_as}."))
    yield from facts(lines)
    yield ""
    spelled = {name: model.range_text(name) for name in model.parameters}
    width = max(map(len, spelled.values()))
    for name, parameter in model.parameters.items():
        yield f"{spelled[name].ljust(width)}  {parameter.meaning}"


def _add_periods(parser: Parser) -> None:
    command = parser.add_command("periods", "find hidden periods: a trend plus sinusoids", _periods)
    inputs.add_data_arguments(command, "count=2; 2<period<50; trend=quadratic; method=genetic")
    inputs.add_output_argument(command, "BOOK.xlsx", "write the report workbook", required=False)
    inputs.add_json_argument(command)


def _periods(arguments: Namespace) -> int:
    inputs.check_output(arguments)
    options = inputs.options_given(arguments)
    table, chosen = inputs.read_table(arguments, options)
    with StatusLine() as status:
        status.show("Searching for periods. Ctrl-C stops.")
        found = find_periods(table, options, **chosen)
    result = periods_json(found) if arguments.json else periods_text(found)
    _save_and_print(result, arguments, lambda path: _save_report(found.analysis, path))
    return 0


def _add_race(parser: Parser) -> None:
    command = parser.add_command("race", "run every method with the same budget", _race)
    inputs.add_data_arguments(command)
    inputs.add_model_argument(command)
    inputs.add_output_argument(command, "BOOK.xlsx", "write the table and charts", required=False)
    inputs.add_json_argument(command)


def _race(arguments: Namespace) -> int:
    inputs.check_output(arguments)
    job = inputs.read_job(arguments)
    with StatusLine() as status:
        race = run_race(job, lambda method, spent, best: status.searching(spent, best, method))
    result = race_json(race) if arguments.json else race_text(race)
    _save_and_print(result, arguments, lambda path: _save_race(race, path))
    return 0


def _save_race(race: Race, path: str) -> None:
    from sfa_xl.report.sheets import race_sheet, write_workbook

    write_workbook([race_sheet(race)], path)


def _add_rebuild(parser: Parser) -> None:
    summary = "make a report again from its own Data and Settings sheets"
    command = parser.add_command("rebuild", summary, _rebuild)
    command.add_argument("file", metavar="BOOK.xlsx", help="a report, edited or not")
    inputs.add_output_argument(command, "NEW.xlsx", "the new report", required=True)
    inputs.add_json_argument(command)


def _rebuild(arguments: Namespace) -> int:
    from sfa_xl.report.sheets import saved_job

    inputs.check_output(arguments)
    _fit_and_report(saved_job(arguments.file), arguments)
    return 0


def _add_template(parser: Parser) -> None:
    summary = "write a workbook that runs the paper's funnel in plain cell formulas"
    command = parser.add_command("template", summary, _template)
    inputs.add_data_arguments(command)
    inputs.add_model_argument(command)
    inputs.add_output_argument(command, "BOOK.xlsx", "the workbook to write", required=True)


def _template(arguments: Namespace) -> int:
    from sfa_xl.report.sheets import formula_funnel_sheets, write_workbook

    inputs.check_output(arguments)
    write_workbook(formula_funnel_sheets(inputs.read_job(arguments)), arguments.output)
    say(f"{wrote(arguments.output)}\nThe top of its sheet says how to advance the funnel.")
    return 0


# A result, saved and printed


def _fit_and_report(work: Work, arguments: Namespace) -> None:
    if arguments.output is not None:
        from sfa_xl.report.sheets import check_report_size

        check_report_size(work)
    with StatusLine() as status:
        found = carry_out(work, status.searching, status.counting)
        status.show("Working out the intervals. Ctrl-C stops.")
        result = _as_json(found) if arguments.json else _as_text(found)
    _save_and_print(result, arguments, lambda path: _save_report(found, path))


def _save_and_print(result: object, arguments: Namespace, save: Callable[[str], None]) -> None:
    """`result` is text, or an object for --json.

    The workbook is written first, so that a closed pipe cannot cost it. Its file can become
    locked during a long fit, whose result is still worth printing.
    """
    failure, ending = None, ""
    if arguments.output is not None:
        try:
            with StatusLine() as status:
                status.show("Writing the workbook. Ctrl-C stops.")
                save(arguments.output)
            ending = f"\n\n{wrote(arguments.output)}"
        except SfaError as error:
            failure = error
    if arguments.json:
        say_json(result)
    else:
        say(f"{result}{ending}")
    if failure:
        raise failure


def _save_report(found: Result, path: str) -> None:
    from sfa_xl.report import sheets

    sheets.save_report(found, path)


def _as_json(found: Result) -> object:
    if isinstance(found, SolvedSheet):
        return solved_json(found)
    if isinstance(found, Groups):
        return groups_json(found)
    return ranking_json(found) if isinstance(found, Ranking) else fit_json(found)


def _as_text(found: Result) -> str:
    if isinstance(found, SolvedSheet):
        return solved_text(found)
    if isinstance(found, Groups):
        return groups_text(found)
    return ranking_text(found) if isinstance(found, Ranking) else fit_text(found)
