"""From a model, a table and options as the user gave them to a checked job."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from sfa_xl.base import (
    MAX_PARAMETERS,
    SfaError,
    listed,
)
from sfa_xl.data import Dataset, ReadOptions, Table, unreplicated
from sfa_xl.fitting._binding import Binding, bind, require_column, with_response_placed
from sfa_xl.fitting._headers import column_for, is_dilution, is_sample, layout_advice
from sfa_xl.fitting._job import Job, check_variation, option_column
from sfa_xl.fitting._layouts import Layout, is_named, with_groups_filled, with_second_predictor
from sfa_xl.fitting._left_out import (
    checked_exclusions,
    tested_columns,
    with_ranges_as_where,
    with_text_tests,
)
from sfa_xl.fitting._naming import spelled_out
from sfa_xl.fitting._readings import check_combination, x_error_formulas
from sfa_xl.fitting._replicates import with_replicates
from sfa_xl.fitting._responses import with_responses, with_responses_rejoined
from sfa_xl.fitting._stepwise import stepwise_notes, with_stepwise, with_stepwise_values
from sfa_xl.fitting._swapped import swap_warnings
from sfa_xl.fitting._unknowns import dilution_column, with_points
from sfa_xl.formula import (
    Name,
    name_text,
    walk,
)
from sfa_xl.inference import FitWarning
from sfa_xl.models import Model, ParsedModel, for_log_doses, formula_or_name, read_model
from sfa_xl.options import (
    ERROR_OPTIONS,
    MISSING,
    Options,
    Statement,
    check_links,
    error_names,
    general_statements,
    option_values,
    parameter_statements,
    resolve,
    statements_in,
)


def read_options(options: str) -> ReadOptions:
    """The options that are needed before the data can be read. table= may fix a parameter."""
    wanted = [option.name for option in fields(ReadOptions) if option.name != "table"]
    return ReadOptions(**option_values(statements_in(options), wanted))


@dataclass(frozen=True, eq=False)
class Plan:
    """A model and options bound to a table's columns, before any cell is read.

    `numbers` and `labels` are the columns to read. `curves` lists the y columns, if several.
    """

    source: str
    model: Model
    notes: tuple[str, ...]
    binding: Binding
    options: Options
    table: Table
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    curves: tuple[str, ...]

    @property
    def is_grouped(self) -> bool:
        return bool(self.labels or self.curves)

    def cleaned(self, table: Table, numbers: Sequence[str], response: str) -> Dataset:
        data, stepwise = table.clean(numbers, self.labels), [*self.binding.stepwise.values()]
        return with_stepwise_values(data, table, stepwise, response)

    def job(self, data: Dataset | None = None) -> Job:
        data = data or self.cleaned(self.table, self.numbers, self.binding.response)
        data = replace(data, responses=self.model.responses)
        response, inputs = self.binding.response, self.binding.inputs
        notes = tuple(dict.fromkeys([*self.notes, *_origin_notes(self.model, inputs, data)]))
        exclude = checked_exclusions(data, self.options.exclude, response, self.table)
        options = replace(self.options, exclude=exclude)
        job = Job(self.source, self.model, response, inputs, data, options, notes)
        job = replace(job, stepwise=self.binding.stepwise)
        check_variation(job)
        return replace(job, notes=(*notes, *job.advice), warnings=self._swap_warnings(data))

    def _swap_warnings(self, data: Dataset) -> tuple[FitWarning, ...]:
        if not self.binding.by_order or self.curves:
            return ()
        (x,), columns = self.binding.inputs.values(), self.table.columns
        # Who passes x and y apart has said which is which, unless their headers say otherwise.
        by_spacing = not self.table.responses
        return swap_warnings(columns[x], columns[self.binding.response], data, by_spacing)


def _origin_notes(model: Model, inputs: Mapping[str, str], data: Dataset) -> Iterator[str]:
    """a*EXP(k*x) on serial days needs an a that is too small for any computer to hold."""
    nodes = [] if model.tree is None else list(walk(model.tree))
    for name, column in inputs.items():
        if column not in data.reading.dates or not len(data.rows):
            continue
        shifted = any(node.op in ("+", "-") and Name(name) in node.args for node in nodes)
        if not shifted and any(node.op in ("EXP", "^") and name in node.names for node in nodes):
            first, x = math.floor(data.columns[column].min()), name_text(name)
            yield (
                f"{x} counts days from 1900, which can put the best parameters out of reach. To "
                f"count from the first date, write ({x}-{first}) in place of {x} in the formula."
            )


def prepare(model: object, table: Table, options: str = "", **keywords: Any) -> Job:
    """One curve. Keywords add to the options text, and win where both set the same option."""
    planned = plan(model, table, statements_in(options), keywords)
    if planned.is_grouped:
        raise several_curves_refused(planned.labels, planned.curves)
    return planned.job()


def several_curves_refused(labels: Sequence[str], curves: Sequence[str]) -> SfaError:
    if labels:
        return SfaError(
            "This takes one curve, so by= does not apply. Give it one group's rows, or fit the "
            "groups with SFA_FIT, the Fit command or 'sfa-xl fit'."
        )
    return SfaError(
        f"This takes one y column, and there are several: {listed(map(name_text, curves))}. "
        "Choose one with y=name or, if they are replicates, set replicates=all."
    )


def plan(
    model: object, table: Table, given: Sequence[Statement], keywords: Mapping[str, Any]
) -> Plan:
    model, given = with_responses_rejoined(model, table, given)
    table, general = general_statements(table, keywords)
    table, statements = with_text_tests(table, [*given, *general])
    model, table, statements = spelled_out(model, table, statements)
    by = option_values(statements, ("by",))
    labels = [require_column(name, table, "by") for name in by.values()]
    table = with_groups_filled(table, labels)
    bound = partial(_bound, table=table, statements=statements, labels=labels)
    (layout, built, binding, curves), named = formula_or_name(model, table.names, bound)
    other = named and for_log_doses(str(model), named)
    if other and _has_negatives(layout.table, binding.inputs["x"]):
        (layout, built, binding, curves), named = formula_or_name(other, table.names, bound)
    parsed, table, grouped = layout.parsed, layout.table, bool(labels or curves)
    statements = with_ranges_as_where(statements, built.parameters, table)
    statements += parameter_statements(keywords, built.parameters)
    chosen = replace(resolve(statements, built.parameters), replicates=None, across=None)
    chosen = chosen if grouped else _for_one_curve(chosen)
    numbers = [*binding.inputs.values(), binding.response]
    check_combination(chosen, built, binding)
    x_error_formulas(chosen.sigma_x, binding.predictors, built)
    for option in (*ERROR_OPTIONS, "where"):
        names = error_names([getattr(chosen, option)])
        numbers += filter(None, (option_column(option, n, binding, table.names) for n in names))
    if named:
        chosen = replace(
            chosen, bounds=named.bounds_with(chosen.bounds, chosen.fixed, chosen.start)
        )
    if chosen.links:
        check_links(chosen.bounds, chosen.inequalities, chosen.fixed, chosen.tied)
    if advice := layout_advice([table.columns[name] for name in curves]):
        table = table.with_notes(advice)
    table, read = table.with_options(chosen.reading), tuple(dict.fromkeys(numbers))
    chosen, table = with_points(chosen, table, binding, grouped=grouped)
    notes = (*parsed.notes, *built.notes, *stepwise_notes(binding, chosen.ahead), *chosen.notes())
    return Plan(parsed.source, built, notes, binding, chosen, table, read, tuple(labels), curves)


def _has_negatives(table: Table, column: str) -> bool:
    with suppress(SfaError):  # a faulty cell is named when the rows are read
        return bool(table.clean([column]).columns[column].min() < 0)
    return False


def _for_one_curve(options: Options) -> Options:
    """differ=k gave k a second name before it was an option, and for one curve it still does."""
    if len(options.differ) == 1 and options.differ[0] in options.parameters:
        return replace(options, differ=(), derived={**options.derived, "differ": options.differ[0]})
    for option, verb in (("shared", "share between"), ("differ", "compare")):
        if getattr(options, option):
            raise SfaError(
                f"{option}= needs several curves to {verb}. Name the column of groups with "
                "by=name, or give several y columns."
            )
    return options


def _bound(
    model: object, table: Table, statements: list[Statement], labels: Sequence[str]
) -> tuple[Layout, Model, Binding, tuple[str, ...]]:
    layout = _laid_out(read_model(model), table, statements, labels)
    parsed, table, y = layout.parsed, layout.table, layout.responses()
    curves = y if len(y) > 1 else ()
    offered, first = table, next(iter(y), None)
    if curves:
        # No one curve is "the response", so a parameter may be named like any, as A often is.
        first = " each curve"
        columns = {**table.columns, first: table.columns[curves[0]]}
        offered = replace(table, columns=columns, responses=curves)
    binding = bind(parsed, offered, layout.x, first, layout.set_aside, layout.known)
    binding = replace(binding, response=curves[0]) if curves else binding
    parsed, binding = with_stepwise(parsed, binding, table, labels)
    built = parsed.build(list(binding.inputs))
    _check_parameter_count(built, binding)
    return layout, built, binding, curves


def _laid_out(
    parsed: ParsedModel, table: Table, statements: list[Statement], labels: Sequence[str]
) -> Layout:
    unlike = [name for name in parsed.names if name not in ("x", "y")]
    parsed = with_response_placed(
        parsed, table, option_values(statements, ["y"], unlike).get("y", ())
    )
    # Y=0.5 fixes a yield called Y; it does not choose a column called 0.5.
    names = [name for name in parsed.names if name not in ("x", "y")]
    names += parsed.build(parsed.names).parameters if is_named(parsed) else ()
    wanted = ("x", "y", "replicates", "across", "dilution", "inverse")
    early = option_values(statements, wanted, names)
    set_aside = {
        *labels,
        *_plain_weight_columns(
            statements, table, (*parsed.names, *parsed.outputs, *early.get("y", ()))
        ),
    }
    # These serve an option, unless the model or x= takes them or nothing else could be x.
    extra = set(_serving_options(statements, early, names, table))
    extra -= {
        column_for(n, table.names) for n in (*parsed.names, *parsed.outputs, *early.get("x", ()))
    }
    rest = [table.columns[name] for name in table.numeric if name not in set_aside | extra]
    if len(rest) > 1 and unreplicated(rest):
        set_aside |= extra
    layout = Layout(parsed, table, early.get("x", ()), early.get("y", ()), frozenset(set_aside), {})
    if "replicates" in early:
        layout = with_replicates(layout, early["replicates"])
    weighing = error_names(option_values(statements, ERROR_OPTIONS).values())
    return with_responses(with_second_predictor(layout, early.get("across")), weighing)


def _serving_options(
    statements: list[Statement], early: Mapping[str, Any], names: Sequence[str], table: Table
) -> Iterator[str]:
    """The columns that where= tests, and those of an assay's names and dilutions."""
    parameters = [name for name in names if not column_for(name, table.names)]
    yield from tested_columns(statements, parameters, table)
    yield from filter(None, [dilution_column(table, early.get("dilution"), early.get("inverse"))])
    yield from filter(is_dilution, table.numeric if "dilution" in early else ())
    if early.get("inverse") == MISSING or option_values(statements, ["where"], parameters):
        yield from (name for name in table.predictors if not table.columns[name].holds_values)
        yield from filter(is_sample, table.numeric)


def _plain_weight_columns(
    statements: list[Statement], table: Table, names: Sequence[str]
) -> set[str]:
    """Columns that only give weights or errors, and so are no candidates for x or y."""
    texts = option_values(statements, ERROR_OPTIONS).values()
    used = set(error_names(texts)).difference([*names, "y"])
    columns = {column for name in used if (column := column_for(name, table.names))}
    return columns if len(set(table.numeric) - columns) > 1 else set()


def _check_parameter_count(model: Model, binding: Binding) -> None:
    if not model.parameters:
        raise SfaError(
            f"The model has nothing to fit: every name in it ({listed(binding.inputs)}) is a "
            "column. Add a parameter, as in a*x+b."
        )
    if len(model.parameters) > MAX_PARAMETERS:
        raise SfaError(
            f"The model has {len(model.parameters)} parameters and the limit is "
            f"{MAX_PARAMETERS}. Put numbers in place of some, or fit the data in parts."
        )
