"""A dynamic model's statements, checked against each other and with definitions written out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from sfa_xl.base import (
    MAX_CHAIN,
    MAX_FORMULA_LENGTH,
    MAX_NESTING,
    MAX_STATES,
    MAX_STEPS,
    SfaError,
    did_you_mean,
    listed,
)
from sfa_xl.formula import (
    Apply,
    Name,
    Node,
    Number,
    Program,
    error_at,
    fold,
    is_affine,
    name_text,
    names_in,
    number_text,
    substitute,
    to_primitives,
    walk,
)
from sfa_xl.models._model import GROUP, Known, formulas_for
from sfa_xl.models._responses import one_of
from sfa_xl.models.dynamic._clauses import CALL, Clause, Role, read_clauses

_MOST_REMEMBERED = 32  # systems, since planning a fit reads its text several times


@dataclass(frozen=True)
class System:
    """Trees of primitives, for just those states on which the output depends.

    A rule gives a state's rate or, if `discrete`, its value at the current time. In the trees, a
    name in `references` stands for a state's value some number of steps before the current time.
    One in `series` stands in the same way for data, such as one of the `stepwise` columns.

    `outputs` are what the columns may choose from, if the text leaves any choice. The `readings`
    are the trees of the `measured` ones.
    """

    text: str
    discrete: bool
    time: str
    rules: Mapping[str, Node]
    initial: Mapping[str, Mapping[float, Node]]
    readings: tuple[Node, ...]
    references: Mapping[str, tuple[str, int]]
    names: tuple[str, ...]  # the time, then parameters and columns as they appear
    response: str | None
    typed: tuple[Node, ...]
    outputs: tuple[str, ...]
    states_what_was_measured: bool
    measured: tuple[str, ...]
    series: Mapping[str, tuple[str, int]]
    stepwise: tuple[str, ...]

    @cached_property
    def output(self) -> Node:
        return one_of(self.readings)

    @cached_property
    def start(self) -> float:
        return min(min(given) for given in self.initial.values())

    @cached_property
    def starts(self) -> list[Node]:
        return [tree for given in self.initial.values() for tree in given.values()]

    def with_values(self, known: Known) -> "System":
        fixed = dict(zip(known, formulas_for(list(known), known), strict=True))
        return replace(
            self,
            rules={state: substitute(rule, fixed) for state, rule in self.rules.items()},
            initial={
                state: {time: substitute(tree, fixed) for time, tree in given.items()}
                for state, given in self.initial.items()
            },
            readings=tuple(substitute(tree, fixed) for tree in self.readings),
            names=tuple(name for name in self.names if name not in fixed),
        )


def reference(state: str, lag: int = 0) -> str:
    """A name that no formula can spell."""
    return f" {state} {lag}"


@lru_cache(_MOST_REMEMBERED)
def read_system(
    text: str, measured: tuple[str, ...] = (), stepwise: tuple[str, ...] = ()
) -> System | None:
    """None if the text is no attempt at a dynamic model. By default every output is measured,
    or else just a state named y. The `stepwise` columns are read at each step even where bare.
    """
    clauses = read_clauses(text)
    return None if clauses is None else _Assembly(text, clauses, stepwise).system(measured)


class _Assembly:
    def __init__(self, text: str, clauses: Sequence[Clause], stepwise: Sequence[str]) -> None:
        self._text, self._clauses = text, clauses
        self._rules = self._by_name(Role.RATE, Role.STEP)
        self._definitions = self._by_name(Role.DEFINITION)
        if not self._rules:
            first = next(each for each in clauses if each.role is Role.INITIAL)
            raise self._no_rule(first)
        first = next(iter(self._rules.values()))
        self._time, self._discrete = first.arguments[0], first.role is Role.STEP
        self._calls = {CALL + name_text(each.name): each.name for each in clauses}
        called = [node.op for node in walk(*(each.tree for each in clauses))]
        unknown = [
            op[len(CALL) :] for op in called if op.startswith(CALL) and op not in self._calls
        ]
        self._stepwise = tuple(dict.fromkeys([*(n.strip("[]") for n in unknown), *stepwise]))
        self._calls |= {CALL + name_text(name): name for name in self._stepwise}
        self._series: dict[str, tuple[str, int]] = {}
        self._bodies: dict[str, Node] = {}
        self._open: list[str] = []
        self._references: dict[str, tuple[str, int]] = {}
        self._check_rules(first)

    def _error(self, clause: Clause, problem: str) -> SfaError:
        return error_at(self._text, clause.position, problem)

    def _no_rule(self, clause: Clause) -> SfaError:
        name = name_text(clause.name)
        time = next((name_text(rule.arguments[0]) for rule in self._rules.values()), "t")
        return self._error(
            clause,
            f"nothing says how {name} changes. Add d{name}/d{time} = ... or {name}({time}+1) = ...."
            + did_you_mean(clause.name, self._rules),
        )

    def _by_name(self, *roles: Role) -> dict[str, Clause]:
        found: dict[str, Clause] = {}
        for clause in self._clauses:
            if clause.role in roles and found.setdefault(clause.name, clause) is not clause:
                raise self._error(clause, f"{clause.name} is defined twice. Remove one.")
        return found

    def _check_rules(self, first: Clause) -> None:
        for count, rule in enumerate(self._rules.values(), 1):
            if rule.role is not first.role:
                raise self._error(rule, "a model has rates (dA/dt) or steps (N(t+1)), not both.")
            if rule.arguments != first.arguments:
                raise self._error(rule, f"the time is {self._time} above. Use one name for it.")
            if count > MAX_STATES:
                raise self._error(rule, f"the limit is {MAX_STATES} equations. Simplify the model.")
        for clause in self._clauses:
            if clause.name == self._time:
                raise self._error(clause, f"{self._time} is the time. Choose another name.")

    def system(self, measured: Sequence[str]) -> System:
        initial = self._initial_values()
        rules = {name: self._resolved(rule, rule.at) for name, rule in self._rules.items()}
        stated = self._stated_outputs()
        outputs = stated or {s: Clause(Role.DEFINITION, s, 0, tree=Name(s)) for s in rules}
        measured = tuple(measured or (["y"] if "y" in rules and not stated else outputs))
        readings = tuple(self._output(outputs[name]) for name in measured)
        output = one_of(readings)
        if self._discrete:
            self._check_steps(rules, initial)
        trees = [output, *rules.values(), *(v for each in initial.values() for v in each.values())]
        used = set(names_in(*trees))
        appearing = [
            name
            for clause in self._clauses
            for name in names_in(clause.tree)
            if name in used and name not in clause.arguments
        ]
        needed = self._needed(output, rules)
        read = set(names_in(output, *(rules[state] for state in needed)))
        series = {name: each for name, each in self._series.items() if name in read}
        stepwise = tuple(dict.fromkeys(column for column, _ in series.values()))
        appearing += stepwise
        return System(
            "; ".join(clause.text for clause in self._clauses),
            self._discrete,
            self._time,
            {state: rules[state] for state in needed},
            {state: initial[state] for state in needed},
            readings,
            {name: each for name, each in self._references.items() if each[0] in needed},
            tuple(dict.fromkeys([self._time, *appearing, *[GROUP] * (len(measured) > 1)])),
            measured[0] if len(stated) == 1 else None,
            tuple(clause.tree for clause in self._clauses),
            () if len(stated) == 1 else tuple(outputs),
            bool(stated),
            measured,
            series,
            stepwise,
        )

    def _output(self, clause: Clause) -> Node:
        tree = self._resolved(clause, 0)
        if tree.names.isdisjoint(self._references):
            state = name_text(next(iter(self._rules)))
            raise self._error(
                clause,
                f"this is read as what was measured, but it uses none of {listed(self._rules)}. "
                f"Write y = {state} for what was measured, and {state}(0) = ... for a start.",
            )
        return tree

    def _needed(self, output: Node, rules: Mapping[str, Node]) -> list[str]:
        needed, pending = set(), [output]
        while pending:
            for name in pending.pop().names & self._references.keys():
                if (state := self._references[name][0]) not in needed:
                    needed.add(state)
                    pending.append(rules[state])
        return [state for state in rules if state in needed]

    def _initial_values(self) -> dict[str, dict[float, Node]]:
        values: dict[str, dict[float, Node]] = {state: {} for state in self._rules}
        clauses = [clause for clause in self._clauses if clause.role is Role.INITIAL]
        for clause in clauses:
            if clause.name not in values:
                raise self._no_rule(clause)
            if clause.at in values[clause.name]:
                raise self._error(clause, "this initial value is given twice. Remove one.")
            if not self._discrete and clause.at != clauses[0].at:
                start = number_text(clauses[0].at)
                raise self._error(clause, f"give every initial value at the same time, {start}.")
            near = clause.at.is_integer() and abs(clause.at - clauses[0].at) <= MAX_STEPS
            if self._discrete and not (near and abs(clause.at) < 2**52):
                raise self._error(clause, "give initial values at whole times, close together.")
            tree = self._resolved(clause, 0)
            if not tree.names.isdisjoint(self._references):
                raise self._error(
                    clause,
                    f"an initial value cannot use {listed(self._rules, 'or')}. Use a parameter, "
                    "as in A(0) = A0; B(0) = 1-A0.",
                )
            values[clause.name][clause.at] = substitute(tree, {self._time: clause.at})
        for state, rule in self._rules.items():
            if not values[state]:
                raise self._no_start(rule, state, clauses[0].at if clauses else 0)
        return values

    def _no_start(self, clause: Clause, state: str, time: float) -> SfaError:
        value = f"{name_text(state)}({number_text(time)})"
        return self._error(
            clause,
            f"this needs the initial value {value}. Add {value} = a number, or = a new name "
            "to have it fitted.",
        )

    def _stated_outputs(self) -> dict[str, Clause]:
        """The definitions that nothing else uses."""
        unused = [each for name, each in self._definitions.items() if name not in self._bodies]
        for clause in unused:
            if clause.name not in self._rules:
                self._body(clause)
        mentioned = {
            self._calls.get(node.op) or (isinstance(node, Name) and node.name)
            for node in walk(*(clause.tree for clause in unused))
        }
        unused = [each for each in unused if each.name in self._rules or each.name not in mentioned]
        for clause in unused:
            if clause.arguments not in ((), (self._time,)):
                raise self._error(clause, f"nothing uses {clause.name}. Remove it.")
        return {clause.name: clause for clause in unused}

    def _body(self, definition: Clause) -> Node:
        """A definition written out, with names for its arguments that nothing else can use."""
        name = definition.name
        if name not in self._bodies:
            if name in self._open:
                raise self._error(
                    definition,
                    f"{name} is defined in terms of itself. For a recurrence, write "
                    f"{name}({self._time}+1) = ... and give {name}(0).",
                )
            if len(self._open) >= MAX_NESTING:
                raise self._error(definition, f"definitions nest more than {MAX_NESTING} deep.")
            self._open.append(name)
            own = {each: Name(f" {name} of {each}") for each in definition.arguments}
            self._bodies[name] = self._written_out(definition, own)
            self._open.pop()
        return self._bodies[name]

    def _written_out(self, clause: Clause, own: Mapping[str, Node]) -> Node:
        def replace(node: Node, args: Sequence[Node]) -> Node:
            name = node.name if isinstance(node, Name) else self._calls.get(node.op, "")
            if isinstance(node, Name) and name in own:
                return own[name]
            now = [own.get(self._time, Name(self._time))]
            if name in self._rules or name in self._stepwise:
                return Apply(CALL + name_text(name), *(args or now))
            if name not in self._definitions:
                return Apply(node.op, *args) if args else node
            definition = self._definitions[name]
            if definition.arguments not in ((), (self._time,)) and not args:
                raise self._error(clause, f"{name} needs its arguments, in brackets.")
            given = zip(definition.arguments, args or now, strict=False)
            values = {f" {name} of {each}": value for each, value in given}
            return self._limited(clause, substitute(self._body(definition), values))

        return self._limited(clause, fold(clause.tree, replace))

    def _limited(self, clause: Clause, tree: Node) -> Node:
        if tree.depth > MAX_CHAIN or len(walk(tree)) > MAX_FORMULA_LENGTH:
            raise self._error(clause, "this is too long with its definitions written out.")
        return tree

    def _resolved(self, clause: Clause, shift: float) -> Node:
        """The clause's tree, for the time on its left side."""

        def replace(node: Node, args: Sequence[Node]) -> Node:
            if node.op not in self._calls:
                return Apply(node.op, *args) if args else node
            state = self._calls[node.op]
            if state in self._stepwise:
                self._check_stepwise(clause, state)
            lag = self._lag(clause, state, args[0], shift)
            known = self._series if state in self._stepwise else self._references
            known[reference(state, lag)] = state, lag
            return Name(reference(state, lag))

        tree = fold(to_primitives(self._written_out(clause, {})), replace)
        return substitute(tree, {self._time: Name(self._time) - Number(shift)})

    def _check_stepwise(self, clause: Clause, column: str) -> None:
        name, time = name_text(column), name_text(self._time)
        if not self._discrete:
            raise self._error(
                clause,
                f"{name} is not defined, and a rate cannot read a column as time passes. Add "
                f"{name}({time}) = a formula in {time}; to multiply, write {name}*(...).",
            )
        if clause.role is Role.INITIAL:
            problem = f"{name} changes from step to step. Give an initial value a number or a name."
            raise self._error(clause, problem)

    def _lag(self, clause: Clause, state: str, when: Node, shift: float) -> int:
        time, name = name_text(self._time), name_text(state)
        if when.names == {self._time} and is_affine(when, when.names):
            with np.errstate(all="ignore"):
                (times,) = Program([when], [self._time]).bind({})(np.array([[0.0], [1.0]]))
            lag = shift - float(times[0, 0])
            whole = lag.is_integer() and abs(lag) <= MAX_STEPS * self._discrete
            if whole and times[1, 0] - times[0, 0] == 1:
                return int(lag)
        allowed = f"{name}({time}) or {name}({time}-1)" if self._discrete else f"{name}({time})"
        raise self._error(
            clause,
            f"{name} is used at a time that cannot be followed. Write it like {allowed}; to "
            f"multiply, write {name}*(...); for its initial value, use that value's own name.",
        )

    def _check_steps(
        self, rules: Mapping[str, Node], initial: Mapping[str, Mapping[float, Node]]
    ) -> None:
        """Each value that a step reads must be given, or computed before it."""
        order = list(rules)
        for state, tree in rules.items():
            clause, first = self._rules[state], int(max(initial[state])) + 1
            for name in sorted(tree.names & self._references.keys()):
                other, lag = self._references[name]
                if lag < 0 or (lag == 0 and order.index(other) >= order.index(state)):
                    raise self._error(
                        clause,
                        f"this uses a value of {other} that is not known yet. Use an earlier "
                        "time, or put the statements in the order in which they are computed.",
                    )
                for time in range(first - lag, int(max(initial[other]))):
                    if time not in initial[other]:
                        raise self._no_start(clause, other, time)
