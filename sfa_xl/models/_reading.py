"""A model as the user gave it, before the data say which of its names are columns.

A name from the catalogue is stored with its definition spelled out, so that it never changes
meaning. In `hill (catalogue): Vmax*x/...` only x is data, whatever the columns are called;
and so is I, the concentration of an inhibitor.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from sfa_xl.base import SfaError
from sfa_xl.formula import (
    Equation,
    Name,
    Node,
    names_in,
    parse_equation,
    parse_relation,
    pasted_formula,
    reading_notes,
    require_real,
)
from sfa_xl.models._callable import CallableModel, argument_names, function_text
from sfa_xl.models._equations import model_of
from sfa_xl.models._model import GROUP, FormulaModel, Model
from sfa_xl.models._responses import SeveralFormulas, Statements, parts_advice, read_statements
from sfa_xl.models.dynamic._differential import DifferentialModel
from sfa_xl.models.dynamic._recurrence import RecurrenceModel
from sfa_xl.models.dynamic._system import System, read_system

INHIBITOR = "I"
_PINNED = re.compile(r"\s*([\w-]+) \(catalogue\):(.*)", re.DOTALL)


def pinned_source(name: str, formula: str) -> str:
    return f"{name} (catalogue): {formula}"


def split_pinned(source: str) -> tuple[str, str] | None:
    """The name and the formula."""
    match = _PINNED.fullmatch(source)
    return (match[1], match[2].strip()) if match else None


@dataclass(frozen=True)
class ParsedModel:
    """`build` takes those of `names` that are columns; the rest become parameters.

    `axis` is a name that must be a predictor, whatever the column is called. If the model
    `stacks`, that name may stand for several columns, which `build` then takes in its place.

    Where the columns decide what was measured, `outputs` has what could have been, and `measuring`
    gives the model of some of them. Those that are `required` serve no other purpose.

    A single equation has its `sides`. If the response proves to be anywhere but alone on the left,
    `solved_for` gives the model.
    """

    source: str
    response: str | None
    names: tuple[str, ...]
    build: Callable[[Sequence[str]], Model]
    notes: tuple[str, ...] = ()
    axis: str | None = None
    stacks: bool = False
    bracketed: frozenset[str] = frozenset()  # written as columns, so never parameters
    outputs: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    measuring: Callable[[Sequence[str]], "ParsedModel"] | None = None
    recurrence: System | None = None
    sides: tuple[Node, Node] | None = None

    def solved_for(self, response: str) -> "ParsedModel":
        assert self.sides is not None
        left, right = self.sides
        names = tuple(n for n in dict.fromkeys([*self.names, *names_in(left)]) if n != response)
        build = partial(_built, partial(model_of, left, right, response), self.sides)
        return replace(self, response=response, names=names, build=build)

    def reading_at_each_step(self, columns: Sequence[str]) -> "ParsedModel":
        """The recurrence, with these columns taken as they are at each step."""
        assert self.recurrence is not None
        system = read_system(self.source, self.recurrence.measured, tuple(columns))
        return _dynamic(self.source, system or self.recurrence)


def read_model(source: object) -> ParsedModel:
    if callable(source):
        names, _ = argument_names(source)
        build = partial(CallableModel, source)
        return ParsedModel(function_text(source), None, names, build, axis=names[0], stacks=True)
    if not isinstance(source, str):
        raise SfaError(
            'The model must be a formula as text, such as "a*EXP(-b*x)", or a Python function.'
        )
    if pinned := split_pinned(source):
        return _pinned(source, *pinned)
    # Each reading is tried only if those before it fail, so no text can change its meaning.
    try:
        return _formula(source, parse_equation(source))
    except SfaError as error:
        refusal = error
    is_function = re.search(r"@|\blambda\s|^\s*def\s", source)
    if not is_function and (system := read_system(source)):
        return _dynamic(source, system)
    if not is_function and (statements := read_statements(source)):
        return _several(source, statements, statements.final)
    if pasted := pasted_formula(source):
        parsed = _formula(source, _equation(pasted.formula))
        return replace(parsed, axis=pasted.axis if pasted.axis in parsed.names else None)
    if relation := parse_relation(source):
        return _formula(source, relation)
    raise refusal


def _equation(text: str) -> Equation:
    try:
        return parse_equation(text)
    except SfaError:
        if relation := parse_relation(text):
            return relation
        raise


def _formula(source: str, equation: Equation) -> ParsedModel:
    tree, response = equation.tree, equation.response
    left = equation.left or (None if response is None else Name(response))
    typed = (tree,) if equation.left is None else (equation.left, tree)
    return ParsedModel(
        source,
        response,
        names_in(*typed),
        partial(_built, partial(FormulaModel, tree), typed),
        reading_notes(*typed),
        bracketed=equation.bracketed,
        sides=None if left is None else (left, tree),
    )


def _built(
    build: Callable[[Sequence[str]], Model], trees: Sequence[Node], predictors: Sequence[str]
) -> Model:
    """Not until now, since a complex formula may be the first of several statements."""
    for tree in trees:
        require_real(tree, "The model's value", parts_advice("Z"))
    return build(predictors)


def _dynamic(source: str, system: System) -> ParsedModel:
    def measuring(outputs: Sequence[str]) -> ParsedModel:
        return _dynamic(source, read_system(source, tuple(outputs)) or system)

    return ParsedModel(
        source,
        system.response,
        system.names,
        partial(RecurrenceModel if system.discrete else DifferentialModel, system),
        reading_notes(*system.typed),
        system.time,
        outputs=system.outputs,
        required=system.outputs if system.states_what_was_measured else (),
        measuring=measuring if system.outputs else None,
        recurrence=system if system.discrete else None,
    )


def _several(source: str, statements: Statements, measured: Sequence[str]) -> ParsedModel:
    if not statements.final:
        ((response, tree),) = statements.formulas.items()
        return _formula(source, Equation(response, tree, statements.bracketed)).solved_for(response)
    formulas = {name: statements.formulas[name] for name in measured}
    return ParsedModel(
        source,
        measured[0] if len(measured) == 1 else None,
        (*names_in(*formulas.values()), *[GROUP] * (len(measured) > 1)),
        partial(SeveralFormulas, formulas, statements.text),
        reading_notes(*formulas.values()),
        bracketed=statements.bracketed,
        outputs=tuple(statements.formulas),
        required=statements.final,
        measuring=partial(_several, source, statements),
    )


def _pinned(source: str, name: str, formula: str) -> ParsedModel:
    equation = _equation(formula)
    data = tuple(each for each in ("x", INHIBITOR) if each in equation.tree.names)
    parsed = replace(_formula(source, equation), notes=(f"From the catalogue's {name}.",))
    return replace(parsed, names=data, sides=parsed.sides if equation.left else None)
