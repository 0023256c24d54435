"""Several responses with common parameters, as one model.

Their readings are stacked into one column, and the column GROUP says which response each is of.
The model is then IF(GROUP=0, first, IF(GROUP=1, second, ...)), which is searched as any other is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
    substitute,
    to_text,
    tokenize_statements,
)
from sfa_xl.models._model import GROUP, FormulaModel


def one_of(trees: Sequence[Node]) -> Node:
    """On each row, the tree that GROUP numbers."""
    *earlier, tree = trees
    for number in reversed(range(len(earlier))):
        tree = Apply("IF", Apply("=", Name(GROUP), Number(number)), earlier[number], tree)
    return tree


class SeveralFormulas(FormulaModel):
    """A closed formula for each response, with any definitions written out."""

    def __init__(
        self,
        formulas: Mapping[str, Node],
        text: str,
        predictors: Sequence[str],
        parameters: Sequence[str] | None = None,
    ) -> None:
        super().__init__(one_of(list(formulas.values())), predictors, parameters)
        self.formulas, self.text = formulas, text
        self.responses = tuple(formulas) if len(formulas) > 1 else ()
        self.distinct_quantities = bool(self.responses)

    def __reduce__(self) -> tuple[Any, ...]:
        return SeveralFormulas, (self.formulas, self.text, self.predictors, self.parameters)

    def equation(self, response: str) -> str:
        return self.text

    def with_fixed(self, fixed: Mapping[str, float]) -> FormulaModel:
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
    """`formulas` has each left side with the others written out. No other uses those in `final`."""

    text: str
    formulas: Mapping[str, Node]
    final: tuple[str, ...]
    bracketed: frozenset[str]


def read_statements(text: str) -> Statements | None:
    """None unless the text is two or more statements, each with a left side."""
    statements = tokenize_statements(text)
    if len(statements) < 2 or not all(len(s) > 2 and s[1].is_symbol("=", "~") for s in statements):
        return None
    typed: dict[str, Node] = {}
    bracketed: set[str] = set()
    for tokens in statements:
        parser = Parser(text, [*tokens, Token(Kind.END, "", tokens[-1].stop, tokens[-1].stop)])
        name = parser.left_side() or ""
        if name in typed:
            raise error_at(text, tokens[0].start, f"{name} is defined twice. Remove one.")
        typed[name] = parser.whole()
        bracketed |= parser.bracketed
    used = names_in(*typed.values())
    spelled = "; ".join(f"{name_text(name)} = {to_text(tree)}" for name, tree in typed.items())
    final = tuple(name for name in typed if name not in used)
    return Statements(spelled, _written_out(typed), final, frozenset(bracketed.difference(typed)))


def _written_out(typed: Mapping[str, Node]) -> dict[str, Node]:
    done: dict[str, Node] = {}
    while waiting := [name for name in typed if name not in done]:
        ready = [name for name in waiting if typed[name].names.isdisjoint(waiting)]
        if not ready:
            raise SfaError(
                f"A definition among {listed(waiting)} uses itself, directly or through another. "
                "Write each in terms of the parameters and the columns."
            )
        for name in ready:
            tree = done[name] = substitute(typed[name], done)
            size: int = fold(tree, lambda _, sizes: 1 + sum(sizes))
            if tree.depth > MAX_CHAIN or size > MAX_FORMULA_LENGTH:
                raise SfaError(f"{name} is too long with its definitions written out. Simplify it.")
    return {name: done[name] for name in typed}
