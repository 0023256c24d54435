"""Several models prepared on the same rows, ready to be compared."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from sfa_xl.base import MAX_FORMULA_LENGTH, FrozenDict, SfaError, listed, quoted
from sfa_xl.data import Dataset, Table, levels_of
from sfa_xl.fitting import (
    Job,
    Plan,
    inhibitor_column,
    plan,
    several_curves_refused,
    with_ranges_as_where,
    with_responses_rejoined,
    with_stepwise_values,
    with_text_tests,
)
from sfa_xl.formula import Name, name_text, number_text, parse, substitute, to_text
from sfa_xl.models import INHIBITOR, catalogue, find_model, read_model, split_pinned
from sfa_xl.options import (
    ERROR_OPTIONS,
    START,
    Assignment,
    Options,
    Statement,
    general_statements,
    names_about,
    option_named,
    option_values,
    parameter_statements,
    resolve,
    split_outside_brackets,
    statements_in,
)

_BINDING_OPTIONS = ("x", "y", "by", *ERROR_OPTIONS, "loss", "replicates", "across", "where")
_RATE_OR_VALUE = re.compile(r"[^=<>]*(/d\w+|\))\s*=")  # du/dt = or u(0) =


@dataclass(frozen=True)
class WithOptions:
    """A model with bounds, fixed values or starts of its own."""

    model: str
    options: str

    def __str__(self) -> str:
        return "; ".join(filter(None, [self.model, self.options]))


@dataclass(frozen=True)
class Refusal:
    """A model that cannot be fitted to this table at all."""

    model: str
    reason: str


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every job has the same data, response and weights."""

    jobs: Mapping[str, Job]
    refused: tuple[Refusal, ...] = ()

    @property
    def common(self) -> Job:
        """A job with only what all have in common: no bounds, fixed values or starts."""
        jobs = list(self.jobs.values())
        names = tuple(name for job in jobs for name in job.model.parameters)
        bare = replace(
            jobs[0].options,
            bounds={},
            fixed={},
            tied={},
            inequalities=(),
            start={},
            derived={},
            parameters=names,
        )
        inputs = {name: column for job in jobs for name, column in job.inputs.items()}
        return replace(jobs[0], options=bare, inputs=inputs)


@dataclass(frozen=True)
class _Entry:
    model: object
    own: tuple[Statement, ...]
    parameters: tuple[str, ...]


def prepare_candidates(
    models: Iterable[object] | None, table: Table, options: str = "", **keywords: Any
) -> Candidates:
    """With no models, the catalogue. A bound or fixed value applies to each model that has it."""
    table, general = general_statements(table, keywords)
    table, statements = with_text_tests(table, statements_in(options) + general)
    entries, refused = [], []
    is_binomial = option_values(statements, ["loss"]).get("loss", "").lower() == "binomial"
    for model in _listed(models, table, is_binomial):
        try:
            entries.append(_entry(model, table, statements))
        except SfaError as error:
            refused.append(Refusal(_spelled(model), str(error)))
    if not entries:
        raise SfaError(refused[0].reason)
    names = list(dict.fromkeys(name for entry in entries for name in entry.parameters))
    statements = with_ranges_as_where(statements, names, table)
    statements += parameter_statements(keywords, names)
    common = resolve(statements, names)
    _check_comparable(common)
    plans: list[Plan] = []
    cleaned: dict[tuple[str, ...], Dataset] = {}
    for entry in entries:
        given = [each for each in statements if _applies(each, entry.parameters, names)]
        try:
            planned = plan(entry.model, table, [*given, *entry.own], {})
            if planned.is_grouped:
                raise several_curves_refused(planned.labels, planned.curves)
            _check_response(planned, plans)
            if planned.numbers not in cleaned:
                cleaned[planned.numbers] = planned.table.clean(planned.numbers)
            planned.job(cleaned[planned.numbers]).require_given_weights("A comparison")
            plans.append(planned)
        except SfaError as error:
            refused.append(Refusal(_spelled(entry.model), str(error)))
    if not plans:
        raise SfaError(refused[-len(entries)].reason)
    numbers = tuple(dict.fromkeys(name for each in plans for name in each.numbers))
    data = cleaned.get(numbers) or plans[0].table.clean(numbers)
    stepwise = [column for each in plans for column in each.binding.stepwise.values()]
    data = with_stepwise_values(data, plans[0].table, stepwise, plans[0].binding.response)
    # A plan's table also says what each column's letter was taken for.
    notes = [note for each in plans for note in each.table.reading.notes]
    notes = [note for note in dict.fromkeys(notes) if note not in data.reading.notes]
    reading = replace(data.reading, notes=(*notes, *data.reading.notes))
    # In mappings that can be pickled.
    data = replace(data, columns=FrozenDict(data.columns), labels=FrozenDict(), reading=reading)
    by_order = all(each.binding.by_order for each in plans)
    jobs: dict[str, Job] = {}
    for planned in plans:
        job = planned.job(data)
        jobs[_unused(_label(job), jobs)] = job if by_order else replace(job, warnings=())
    return Candidates(jobs, tuple(refused))


def own_options(job: Job) -> str:
    """The options that belong to this model alone."""
    given = job.options
    own = Options(
        bounds=given.bounds,
        fixed=given.fixed,
        tied=given.tied,
        inequalities=given.inequalities,
        start=given.start,
        derived=given.derived,
    )
    return own.text()


def _listed(models: Iterable[object] | None, table: Table, is_binomial: bool) -> list[object]:
    if models is None:
        offered = [table.columns[name] for name in table.responses or table.numeric[1:]]
        inhibited = {
            name for name, each in catalogue().items() if INHIBITOR in parse(each.formula).names
        }
        wanted = inhibitor_column(table) is not None or levels_of(offered) is not None
        names = [n for n, each in catalogue().items() if not each.same_as]
        names = [name for name in names if is_binomial or not catalogue()[name].is_share]
        # With a hyphen, a name could be a valid formula of this table's columns.
        return [name.replace("-", "_") for name in names if wanted or name not in inhibited]
    if isinstance(models, str) or callable(models):
        models = [models]
    if not isinstance(models, Iterable):
        raise SfaError('The models must be a list, such as ["linear", "a*EXP(-b*x)"].')
    found: list[object] = []
    for model in models:
        names = model.split(",") if isinstance(model, str) else []
        found += map(str.strip, names) if names and all(map(find_model, names)) else [model]
    if not found:
        raise SfaError("The list of models is empty. Leave it out to compare the catalogue.")
    return found


def _entry(model: object, table: Table, statements: Sequence[Statement]) -> _Entry:
    binding = [each for each in statements if option_named(each) in _BINDING_OPTIONS]
    model = with_options(model) if isinstance(model, str) else model
    source, text = (model.model, model.options) if isinstance(model, WithOptions) else (model, "")
    joined, own = with_responses_rejoined(source, table, statements_in(text))
    built = plan(joined, table, binding, {}).model
    if built.responses:
        raise SfaError(
            f"A comparison takes one response, and this model has {listed(built.responses)}. Fit "
            "each model by itself, and compare the AICc in their reports."
        )
    source, parameters = joined, built.parameters
    for statement in own:
        if option := option_named(statement, parameters):
            raise SfaError(f"{option}= has to be the same for every model. Move it to the options.")
    return _Entry(source, tuple(own), parameters)


def with_options(text: str) -> WithOptions:
    """A model and the options after it, as in `4pl; y0=0`."""
    try:
        parts = split_outside_brackets(text, ";") or [text]
    except SfaError:
        # A bracket is left open, in the options if what comes before them is whole.
        first, _, rest = text.partition(";")
        return WithOptions(first, rest.strip()) if _is_model([first]) else WithOptions(text, "")
    # A differential equation has semicolons of its own.
    least = max((n for n, part in enumerate(parts, 1) if _RATE_OR_VALUE.match(part)), default=0)
    counts = range(len(parts), max(least - 1, 0), -1)
    count = next((n for n in counts if _is_model(parts[:n])), None)
    if count is None:
        # A name, or a slip. Equations stay together, so that their own error is the one shown.
        count = least + len([*takewhile(_is_equation, parts[least:])]) if least else 1
    if count == len(parts):
        return WithOptions(text.strip().rstrip("; "), "")
    return WithOptions("; ".join(parts[:count]), "; ".join(parts[count:]))


def moved_options(model: object, options: str) -> tuple[object, str]:
    """Any options typed after the model join the others, which win where both set one."""
    if not isinstance(model, str) or not isinstance(options, str):
        return model, options
    if ";" not in model or len(model) > MAX_FORMULA_LENGTH:
        return model, options
    typed = with_options(model)
    return (typed.model, f"{typed.options}; {options}") if typed.options else (model, options)


def _is_model(parts: Sequence[str]) -> bool:
    """After equations, weights=1/y would read as the quantity that was measured.

    A second response looks like an option too, and only the columns can tell which it is.
    """
    try:
        parsed = read_model("; ".join(parts))
    except SfaError:
        return False
    if len(parts) == 1:
        return True
    is_option = str(parsed.response).lower() in (*ERROR_OPTIONS, "loss")
    is_test = re.match(r"(?i)where\s*=.*[<>=]", parts[-1])
    return bool(parsed.axis) and len(parsed.required) < 2 and not (is_option or is_test)


def _is_equation(text: str) -> bool:
    """Anything but a bound or a named option."""
    try:
        statements = statements_in(text)
    except SfaError:
        return True
    return all(isinstance(s, Assignment) and option_named(s) in (None, "y") for s in statements)


def _applies(statement: Statement, parameters: Sequence[str], every: Sequence[str]) -> bool:
    if not isinstance(statement, Assignment) or (
        statement.name in every and not option_named(statement)
    ):
        return names_about(statement).intersection(every).issubset(parameters)
    if option_named(statement):
        return bool(option_named(statement, every)) or statement.name in parameters
    if statement.name.lower().startswith(START):
        return statement.name[len(START) :] in parameters
    return parse(statement.value).names.issubset(parameters)


def _check_comparable(options: Options) -> None:
    if options.by is not None or options.shared or options.differ:
        raise SfaError(
            "A comparison takes one curve, so by= and shared= do not apply, nor differ=. Give it "
            "one group's rows."
        )
    loss = options.named_loss
    if loss is None or not (loss.is_least_squares or loss.is_likelihood):
        raise SfaError(
            "AICc holds for least squares, poisson and binomial only, so a comparison takes no "
            "other loss=. Compare without it, then fit the chosen model with it."
        )


def _check_response(planned: Plan, earlier: Sequence[Plan]) -> None:
    if earlier and (first := earlier[0].binding.response) != planned.binding.response:
        raise SfaError(
            f"This model explains {quoted(planned.binding.response)} and the first explains "
            f"{quoted(first)}, so they cannot be compared. Choose one response with y=name."
        )
    if earlier and (first := _scale_of(earlier[0])) != (own := _scale_of(planned)):
        raise SfaError(
            f"This model is fitted to {own} and the first to {first}, so their SSE and AICc are on "
            "different scales. Write both with the same left side."
        )


def _scale_of(planned: Plan) -> str:
    transform, response = planned.model.transform, planned.binding.response
    if transform is None:
        return name_text(response)
    columns = {**planned.binding.inputs, transform.response: response}
    return to_text(substitute(transform.tree, {name: Name(c) for name, c in columns.items()}))


def _spelled(model: object) -> str:
    if not isinstance(model, str):
        return str(getattr(model, "__name__", model))
    named = find_model(model) if "_" in model else None
    return named.name if named else model.strip()


def _label(job: Job) -> str:
    pinned = split_pinned(job.source)
    fixed = [f"{name}={number_text(value)}" for name, value in job.options.fixed.items()]
    return "; ".join([pinned[0] if pinned else job.source.strip(), *fixed, *job.options.links])


def _unused(label: str, taken: Mapping[str, Job]) -> str:
    numbered = (f"{label} ({number})" for number in range(2, len(taken) + 2))
    return label if label not in taken else next(each for each in numbered if each not in taken)
