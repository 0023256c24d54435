"""The statements of a dynamic model, each parsed by itself.

dA/dt = ...  a rate        N(t+1) = ...  a step         A(0) = ...  an initial value
k = ...      a definition  P(u) = ...    one with arguments
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

from sfa_xl.base import MAX_FORMULA_LENGTH
from sfa_xl.formula import (
    ZERO,
    Kind,
    Node,
    Parser,
    Token,
    error_at,
    find_function,
    is_reserved,
    is_taken,
    is_word,
    name_text,
    number_text,
    to_text,
    tokenize_statements,
    walk,
)

# Marks a call of one of the model's own names, so that it can never be taken for an operation.
CALL = "\0"
_SUBSCRIPT = re.compile(r"(?:^|[;\n\r])\s*([^\s;=/\[]+)\[(\w+\s*\+\s*1)\]\s*=")
_SECOND_RATE = re.compile(r"(?:^|[;\n\r])\s*(d(?:²|\^?2) ?)([^\s;=/]+)\s*/\s*d[^;=\n\r]+=")
_RATE = re.compile(r"(w|wc|w\([wc]\))/(w|wc)")


class Role(Enum):
    RATE = auto()
    STEP = auto()
    INITIAL = auto()
    DEFINITION = auto()


@dataclass(frozen=True)
class Clause:
    """`arguments` is the time for a rate or a step. `at` is a step's shift or an initial time."""

    role: Role
    name: str
    position: int
    arguments: tuple[str, ...] = ()
    at: float = 0.0
    tree: Node = ZERO

    @property
    def text(self) -> str:
        name, arguments = name_text(self.name), ",".join(map(name_text, self.arguments))
        if self.role is Role.RATE:
            left = f"d{name}/d{arguments}"
        elif self.role is Role.INITIAL:
            left = f"{name}({number_text(self.at)})"
        else:
            shift = f"{self.at:+.0f}" if self.at else ""
            left = f"{name}({arguments}{shift})" if arguments else name
        return f"{left} = {to_text(self.tree).replace(CALL, '')}"


def read_clauses(text: str) -> list[Clause] | None:
    """None unless some statement is a rate, a step or an initial value."""
    _refuse_other_notations(text)
    statements = [_sides(tokens) for tokens in tokenize_statements(text)]
    heads = [_head(left) if right is not None else None for left, right in statements]
    _refuse_primes(text, [head for head in heads if head])
    if all(head is None or head.role is Role.DEFINITION for head in heads):
        return None
    started = {head.name for head in heads if head and head.role is Role.INITIAL}
    rated = {head.name for head in heads if head and head.role is Role.RATE}
    stepped = started - rated - {head.name for head in heads if head and head.role is Role.STEP}
    clauses = []
    for head, (left, _) in zip(heads, statements, strict=True):
        if head is None:
            raise error_at(
                text,
                left[0].start,
                "each statement must begin like dA/dt =, N(t+1) =, A(0) = or y =. "
                "Bounds and other options go in the options, not in the model.",
            )
        _check_head(text, head)
        if head.role is Role.DEFINITION and head.name in stepped and len(head.arguments) == 1:
            head = replace(head, role=Role.STEP)  # noqa: PLW2901
        clauses.append(head)
    rights = _with_rates_written_out(text, clauses, [right or [] for _, right in statements])
    counts = {each.name: len(each.arguments) for each in clauses if each.arguments}
    counts |= dict.fromkeys(started, 1)
    if step := next((each for each in clauses if each.role in (Role.STEP, Role.RATE)), None):
        called = (name for right in rights for name in _at_a_time(right, step))
        defined = {each.name for each in clauses}
        counts |= dict.fromkeys((name for name in called if name not in defined), 1)
    return [
        replace(clause, tree=_right_side(text, right, counts))
        for clause, right in zip(clauses, rights, strict=True)
    ]


def _with_rates_written_out(
    text: str, clauses: list[Clause], rights: list[list[Token]]
) -> list[list[Token]]:
    """In dS/dt = -dX/dt/Y, the dX/dt is X's rate, and not two parameters."""
    rates = {
        (clause.name, *clause.arguments): right[1:]
        for clause, right in zip(clauses, rights, strict=True)
        if clause.role is Role.RATE
    }

    def written_out(tokens: list[Token]) -> list[Token]:
        tokens, at = tokens.copy(), 0
        while at < len(tokens):
            head = _head(tokens[at : at + 3]) if tokens[at].text.startswith("d") else None
            if (
                head is None
                or head.role is not Role.RATE
                or (head.name, *head.arguments) not in rates
            ):
                at += 1
                continue
            left, right = (
                Token(Kind.SYMBOL, each, tokens[at].start, tokens[at].stop) for each in "()"
            )
            tokens[at : at + 3] = [left, *rates[head.name, *head.arguments], right]
            if len(tokens) > MAX_FORMULA_LENGTH:
                raise error_at(
                    text, head.position, "this rate is defined in terms of itself. Solve for it."
                )
        return tokens

    return [written_out(right) for right in rights]


def _at_a_time(tokens: list[Token], rule: Clause) -> Iterator[str]:
    """The names that are written like catch(t) or catch(t-1), and are not functions."""
    time, is_function = rule.arguments[0], is_taken if rule.role is Role.STEP else find_function
    for at, token in enumerate(tokens):
        if token.kind is Kind.COLUMN or (token.kind is Kind.WORD and not is_function(token.text)):
            after = tokens[at + 1 : at + 6]
            shape = "".join("9" if each.kind is Kind.NUMBER else each.text for each in after)
            if shape.startswith((f"({time})", f"({time}-9)", f"({time}+9)")):
                yield token.text


def _refuse_other_notations(text: str) -> None:
    if match := _SECOND_RATE.search(text):
        raise error_at(text, match.start(1), _as_two_rates(match[2]))
    if match := _SUBSCRIPT.search(text):
        problem = f"square brackets name a column. Write {match[1]}({match[2]})."
        raise error_at(text, match.start(1), problem)


def _refuse_primes(text: str, heads: list[Clause]) -> None:
    """k′ is a name like any other, but A′ = ... is meant as a rate if A has none."""
    ruled = {head.name for head in heads if head.role in (Role.RATE, Role.STEP)}
    started = {head.name for head in heads if head.role is Role.INITIAL}
    for head in heads:
        state = head.name.rstrip("′")
        primes = len(head.name) - len(state)
        if head.role is not Role.DEFINITION or not primes or state in ruled:
            continue
        if state in started or (not ruled and len(heads) > 1):
            time = head.arguments[0] if head.arguments else "t"
            rate = f"write a rate of change as d{state}/d{time}, where {time} is the time's name."
            raise error_at(text, head.position, _as_two_rates(state) if primes > 1 else rate)


def _as_two_rates(state: str) -> str:
    return f"write a second derivative as two rates: d{state}/dt = v; dv/dt = ...; v(0) = ...."


def _sides(tokens: list[Token]) -> tuple[list[Token], list[Token] | None]:
    """The left side, and the rest from its = onwards."""
    if tokens[0].is_symbol("=") and len(tokens) > 1:
        tokens = tokens[1:]
    for index, token in enumerate(tokens):
        if token.is_symbol("=", "~") and index:
            return tokens[:index], tokens[index:]
    return tokens, None


def _head(left: list[Token]) -> Clause | None:
    letters = {Kind.WORD: "w", Kind.COLUMN: "c", Kind.NUMBER: "9"}
    shape = "".join(letters.get(token.kind, token.text) for token in left)
    name, position = left[0].text, left[0].start
    if match := _RATE.fullmatch(shape):
        state, time = _differential(left[: match.end(1)]), _differential(left[match.start(2) :])
        return Clause(Role.RATE, state, position, (time,)) if state and time else None
    if re.fullmatch(r"[wc](\([wc]([,;][wc])*\))?", shape):
        return Clause(Role.DEFINITION, name, position, tuple(token.text for token in left[2::2]))
    if left[0].kind is Kind.WORD and is_taken(name):
        return None
    if re.fullmatch(r"[wc]\(([-+]?|[wc][-+])9\)", shape):
        at = float(left[-2].text) * (-1 if left[-3].is_symbol("-") else 1) + 0.0
        if shape[2] in "wc":
            return Clause(Role.STEP, name, position, (left[2].text,), at)
        return Clause(Role.INITIAL, name, position, at=at)
    return None


def _differential(tokens: list[Token]) -> str | None:
    """The A of dA, d[A] or d(A)."""
    word = tokens[0].text
    if len(tokens) > 1:
        return tokens[len(tokens) // 2].text if word == "d" else None
    return word[1:] if word.startswith("d") and is_word(word[1:]) else None


def _check_head(text: str, head: Clause) -> None:
    called = head.role is not Role.DEFINITION or head.arguments
    for name in (head.name, *head.arguments) if called else ():
        if is_reserved(name) or (name == head.name and is_taken(name)):
            problem = f"{name} already means a function or a constant. Choose another name."
            raise error_at(text, head.position, problem)
    if len(set(head.arguments)) < len(head.arguments):
        raise error_at(text, head.position, "two arguments have the same name. Rename one.")
    if not math.isfinite(head.at) or (head.role is Role.STEP and not head.at.is_integer()):
        problem = "the number in brackets cannot be used. Write it like A(0) or N(t+1)."
        raise error_at(text, head.position, problem)


def _right_side(text: str, tokens: list[Token], counts: Mapping[str, int]) -> Node:
    if len(tokens) == 1:
        raise error_at(text, tokens[0].start, "nothing follows this =. Add a formula.")
    end = Token(Kind.END, "", tokens[-1].stop, tokens[-1].stop)
    tree = _ClauseParser(text, [*tokens[1:], end], counts).whole()
    if any(node.is_complex for node in walk(tree)):
        problem = "a rate or a step cannot hold complex numbers. Give each part a state of its own."
        raise error_at(text, tokens[0].start, problem)
    return tree


class _ClauseParser(Parser):
    """The usual grammar, in which the names in `counts` can be called too."""

    def __init__(self, text: str, tokens: list[Token], counts: Mapping[str, int]) -> None:
        super().__init__(text, tokens)
        self._counts = counts

    def whole(self) -> Node:
        depth = 0
        for token in self._tokens:
            depth += token.is_symbol("(") - token.is_symbol(")")
            if depth == 0 and token.is_symbol("="):
                raise self._error(
                    token,
                    "a statement has one =. Put ; between statements, and a test in brackets.",
                )
        return super().whole()

    def _atom(self) -> Node:
        token = self._next
        own = token.kind in (Kind.WORD, Kind.COLUMN) and token.text in self._counts
        if not (own and self._tokens[self._position + 1].is_symbol("(")):
            return super()._atom()
        self._take()
        opening = self._take()
        args = [self._nested(self._comparison)]
        while self.accept(self._separator):
            args.append(self._nested(self._comparison))
        self._close(opening)
        wanted = self._counts[token.text]
        if len(args) != wanted:
            counted = f"{wanted} argument{'s' * (wanted > 1)}"
            raise self._error(token, f"{token.text} takes {counted}, not {len(args)}.")
        return self._apply(CALL + name_text(token.text), *args)
