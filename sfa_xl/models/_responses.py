"""Several responses with common parameters, as one model.

Their readings are stacked into one column, and the column GROUP says which response each is of.
The model is then IF(GROUP=0, first, IF(GROUP=1, second, ...)), which is searched as any other is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from sfa_xl.base import MAX_CHAIN, MAX_FORMULA_LENGTH, SfaError, listed
from sfa_xl.formula import (
    Apply,
    Kind,
    Name,
    Node,
    Number,
    Parser,
    Token,
    error_at,
    fold,
    name_text,
    names_in,
    replaced,
    require_real,
    substitute,
    to_text,
    tokenize_statements,
)
from sfa_xl.models._model import GROUP, FormulaModel, Known

_AS_IN_PYTHON = {"real": "IMREAL", "imag": "IMAGINARY"}  # Z.real would otherwise be a name


def one_of(trees: Sequence[Node]) -> Node:
    """On each row, the tree that GROUP numbers."""
    *earlier, tree = trees
    for number in reversed(range(len(earlier))):
        tree = Apply("IF", Apply("=", Name(GROUP), Number(number)), earlier[number], tree)
    return tree


def parts_advice(name: str) -> str:
    return (
        f"Say which columns hold its parts, as in {name} = ...; Zreal = IMREAL({name}); "
        f"Zimag = IMAGINARY({name}), with your own headers in place of Zreal and Zimag. Put a "
        f"header with spaces in square brackets. For a column of minus that part, write "
        f"-IMAGINARY({name})."
    )


class SeveralFormulas(FormulaModel):
    """A closed formula for each response, with any definitions written out."""

    def __init__(
        self,
        formulas: Mapping[str, Node],
        text: str,
        predictors: Sequence[str],
        parameters: Sequence[str] | None = None,
    ) -> None:
        for name, tree in formulas.items():
            require_real(tree, name, parts_advice(name))
        super().__init__(one_of(list(formulas.values())), predictors, parameters)
        self.formulas, self.text = formulas, text
        self.responses = tuple(formulas) if len(formulas) > 1 else ()
        self.distinct_quantities = bool(self.responses)

    def __reduce__(self) -> tuple[Any, ...]:
        return SeveralFormulas, (self.formulas, self.text, self.predictors, self.parameters)

    def equation(self, response: str) -> str:
        return self.text

    @property
    def complex_parts(self) -> tuple[str, str, int] | None:
        """The responses that are one number's real and imaginary parts, and the latter's sign."""
        for (first, real), (second, other) in permutations(self.formulas.items(), 2):
            imaginary = Apply("IMAGINARY", *real.args) if real.op == "IMREAL" else None
            if imaginary and other in (imaginary, -imaginary):
                return first, second, 1 if other is imaginary else -1
        return None

    def with_fixed(self, fixed: Known) -> FormulaModel:
        formulas = {name: substitute(tree, fixed) for name, tree in self.formulas.items()}
        free = [name for name in self.parameters if name not in fixed]
        return SeveralFormulas(formulas, self.text, self.predictors, free)

    def at_level(self, predictor: str, level: float) -> FormulaModel:
        others = [name for name in self.predictors if name != predictor]
        if predictor == GROUP:
            return FormulaModel(self.formulas[self.responses[int(level)]], others, self.parameters)
        formulas = {n: substitute(tree, {predictor: level}) for n, tree in self.formulas.items()}
        return SeveralFormulas(formulas, self.text, others, self.parameters)


@dataclass(frozen=True)
class Statements:
    """`formulas` has each left side with the others written out. No other uses those in `final`.

    If a left side depends on itself, the statements make one implicit equation, which is the only
    formula.
    """

    text: str
    formulas: Mapping[str, Node]
    final: tuple[str, ...]
    bracketed: frozenset[str]


def read_statements(text: str) -> Statements | None:
    """None unless the text is two or more statements, each with a left side."""
    statements = tokenize_statements(text)
    if len(statements) < 2 or not all(any(t.is_symbol("=", "~") for t in s) for s in statements):
        return None
    for tokens in (each for each in statements if not (each[2:] and each[1].is_symbol("=", "~"))):
        raise error_at(
            text,
            tokens[0].start,
            "among several statements, each left side must be one name, with a formula after its "
            "=. Only a model of one statement can have a transformed response, such as LN(y).",
        )
    typed: dict[str, Node] = {}
    bracketed: set[str] = set()
    for tokens in statements:
        parser = Parser(text, [*tokens, Token(Kind.END, "", tokens[-1].stop, tokens[-1].stop)])
        name = parser.left_side() or ""
        if name in typed:
            raise error_at(text, tokens[0].start, f"{name} is defined twice. Remove one.")
        typed[name] = parser.whole()
        bracketed |= parser.bracketed
    parts = {f"{n}.{end}": Apply(op, Name(n)) for n in typed for end, op in _AS_IN_PYTHON.items()}
    typed = {
        name: replaced(tree, {Name(n): p for n, p in parts.items()}) for name, tree in typed.items()
    }
    used = names_in(*typed.values())
    spelled = "; ".join(f"{name_text(name)} = {to_text(tree)}" for name, tree in typed.items())
    final, columns = tuple(n for n in typed if n not in used), frozenset(bracketed - typed.keys())
    if not final:
        *definitions, last = typed
        tree = substitute(typed[last], _written_out({name: typed[name] for name in definitions}))
        return Statements(spelled, {last: tree}, (), columns)
    return Statements(spelled, _written_out(typed), final, columns)


def _written_out(typed: Mapping[str, Node]) -> dict[str, Node]:
    done: dict[str, Node] = {}
    while waiting := [name for name in typed if name not in done]:
        ready = [name for name in waiting if typed[name].names.isdisjoint(waiting)]
        if not ready:
            raise SfaError(
                f"A definition among {listed(waiting)} uses itself, directly or through another. "
                "Write each in terms of the parameters and the columns. An implicit model has one "
                "response, whose equation comes last."
            )
        for name in ready:
            tree = done[name] = substitute(typed[name], done)
            size: int = fold(tree, lambda _, sizes: 1 + sum(sizes))
            if tree.depth > MAX_CHAIN or size > MAX_FORMULA_LENGTH:
                raise SfaError(f"{name} is too long with its definitions written out. Simplify it.")
    return {name: done[name] for name in typed}
