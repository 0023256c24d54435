"""Tokens to a tree, by recursive descent. From loosest to tightest:

comparison, sum, product, sign, power, percent, atom.

A sign is looser than a power, so -x^2 is negative, as in mathematics and unlike Excel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sfa_xl.base import MAX_CHAIN, MAX_NESTING, SfaError
from sfa_xl.formula import _advice as advice
from sfa_xl.formula._functions import MANY, Function
from sfa_xl.formula._spellings import find_function, is_taken, without_module
from sfa_xl.formula._tokens import Kind, Token, error_at, tokenize
from sfa_xl.formula._tree import (
    COMPARISONS,
    IMAGINARY,
    ONE,
    ZERO,
    Apply,
    Name,
    Node,
    Number,
    remembered,
)

_CONSTANTS: dict[str, Node] = {
    **dict.fromkeys(("pi", "PI", "π"), Apply("PI")),
    **dict.fromkeys(("TRUE", "True", "true"), ONE),
    **dict.fromkeys(("FALSE", "False", "false"), ZERO),
}
# Other functions' names (gamma, max, sign) make fair parameter names; these are always a slip.
_NEVER_PARAMETERS = ("EXP", "LN", "LOG", "SQRT", "SIN", "COS", "TAN")
_DECIMAL_HINT = "For a decimal, write 0.5; 0,5 is one only where ; separates arguments."
_OTHER_OPERATORS = {
    "=>": "write >= for at least.",
    "=<": "write <= for at most.",
    "//": "write INT(a/b) for a whole quotient, and leave out any comment.",
}


def is_reserved(word: str) -> bool:
    """Whether a bare word means something other than a name."""
    return word in _CONSTANTS or word.upper() in _NEVER_PARAMETERS or without_module(word) != word


@dataclass(frozen=True)
class Equation:
    """A model as typed: the name on its left side, if it has one, and its right side.

    `left` is the left side if that is a formula, as in LN(y) = a+b*x.
    `bracketed` holds the names written as columns, in square brackets or quotes.
    """

    response: str | None
    tree: Node
    bracketed: frozenset[str] = frozenset()
    left: Node | None = None


@remembered
def parse(text: str) -> Node:
    """An expression, with or without a leading =."""
    parser = Parser(text)
    parser.accept("=")
    return parser.whole()


@remembered
def parse_equation(text: str) -> Equation:
    """An expression that may start with =, `name =`, `name ~`, `name <-` or `name(x) =`."""
    parser = Parser(text)
    parser.accept("=")
    response = parser.left_side()
    return Equation(response, parser.whole(), frozenset(parser.bracketed))


@remembered
def parse_relation(text: str) -> Equation | None:
    """An equation with a formula on each side; None if the text has no = outside brackets."""
    tokens = tokenize(text)
    tokens = tokens[1:] if tokens[0].is_symbol("=") else tokens
    if not (at := _equals_sign(tokens)):
        return None
    end = Token(Kind.END, "", tokens[at].start, tokens[at].start)
    left, right = Parser(text, [*tokens[:at], end]), Parser(text, tokens[at + 1 :])
    if second := _equals_sign(tokens[at + 1 :]):
        problem = "an equation has one =. Put ; between statements, and a test in brackets."
        raise error_at(text, tokens[at + 1 + second].start, problem)
    sides = left.whole(), right.whole()
    return Equation(None, sides[1], frozenset(left.bracketed | right.bracketed), sides[0])


def _equals_sign(tokens: list[Token]) -> int | None:
    """The place of the first that is outside brackets."""
    depth = 0
    for index, token in enumerate(tokens):
        depth += token.is_symbol("(") - token.is_symbol(")")
        if depth == 0 and token.is_symbol("=", "~"):
            return index
    return None


class Parser:
    """`tokens`, when given, are those of one part of the text, and end in END."""

    def __init__(self, text: str, tokens: list[Token] | None = None) -> None:
        self._text = text
        self._tokens = tokenize(text) if tokens is None else tokens
        self._position = 0
        self._nesting = 0
        self.bracketed: set[str] = set()
        semicolons = any(token.is_symbol(";") for token in self._tokens)
        self._separator = ";" if semicolons else ","

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def accept(self, *symbols: str) -> Token | None:
        return self._take() if self._next.is_symbol(*symbols) else None

    def _error(self, token: Token, problem: str) -> SfaError:
        return error_at(self._text, token.start, problem)

    def _since(self, token: Token) -> str:
        """The text from a token to here, short enough for a message."""
        text = " ".join(self._text[token.start : self._tokens[self._position - 1].stop].split())
        return text if len(text) <= 40 and text.isprintable() else "(...)"

    def left_side(self) -> str | None:
        name, *arrow = self._tokens[self._position : self._position + 3]
        assigns = len(arrow) == 2 and self._text[arrow[0].start : arrow[1].stop] == "<-"
        if assigns and _names_a_response([name], []):
            self._position += 3
            return name.text
        rest = self._tokens[self._position :]
        if (at := _equals_sign(rest)) is None:
            return None
        if not _names_a_response(rest[:at], rest[at:]):
            raise self._error(
                self._next,
                "the left side must be one column's name, in square brackets if it has "
                "spaces, as in [Rate (mM/s)]. Put a test with = in round brackets.",
            )
        self._position += at + 1
        return name.text

    def whole(self) -> Node:
        if self._next.kind is Kind.END:
            raise SfaError("The formula is empty. Write one such as a*EXP(-b*x).")
        tree = self._comparison()
        if self._tokens[self._position].kind is not Kind.END:
            raise self._unexpected()
        return tree

    def _unexpected(self) -> SfaError:
        token = self._next
        if token.is_symbol(")"):
            return self._error(token, "this ) closes nothing. Remove it, or add its (.")
        if token.is_symbol(",") and self._separator == ";":
            return self._error(token, "separate arguments with ; or with , but not with both.")
        if token.is_symbol(",", ";"):
            hint = f"{_DECIMAL_HINT} Write 1,000 as 1000."
            return self._error(token, f"{token.text} belongs between arguments. {hint}")
        if token.is_symbol("~"):
            return self._error(token, "~ belongs only after the response's name. Remove it.")
        problem = advice.missing_operator(self._text, self._tokens, self._position)
        return self._error(self._tokens[self._position - 1], problem)

    def _apply(self, op: str, *args: Node) -> Node:
        return self._limited(Apply(op, *args))

    def _limited(self, node: Node) -> Node:
        if node.depth > MAX_CHAIN:
            raise SfaError(
                f"The formula chains more than {MAX_CHAIN} operations, which is the limit. "
                "Group long sums with brackets, or simplify it."
            )
        return node

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise self._error(
                self._next, f"it nests more than {MAX_NESTING} deep, the limit. Simplify it."
            )
        node = rule()
        self._nesting -= 1
        return node

    def _comparison(self) -> Node:
        node = self._sum()
        if token := self.accept(*COMPARISONS):
            node = self._apply(token.text, node, self._sum())
            if self._next.is_symbol(*COMPARISONS):
                raise self._error(self._next, "tests cannot be chained. Write AND(a<x, x<b).")
        return node

    def _sum(self) -> Node:
        node = self._product()
        while token := self.accept("+", "-"):
            node = self._apply(token.text, node, self._product())
        return node

    def _product(self) -> Node:
        node = self._signed(self._power)
        while token := self.accept("*", "/"):
            node = self._apply(token.text, node, self._signed(self._power))
        return node

    def _signed(self, operand: Callable[[], Node]) -> Node:
        negations = 0
        while token := self.accept("+", "-"):
            negations += token.text == "-"
        node = operand()
        for _ in range(negations):
            node = self._apply("neg", node)
        return node

    def _power(self) -> Node:
        first = self._next
        base = self._percent()
        base_text = self._since(first)
        if not self.accept("^"):
            return base
        second = self._next
        exponent = self._signed(self._percent)
        if self._next.is_symbol("^"):
            raise self._chained_power(first, base_text, self._since(second))
        if first.kind is Kind.WORD and without_module(first.text) == "e" and base.op != "/":
            return self._apply("EXP", exponent)
        return self._apply("^", base, exponent)

    def _chained_power(self, first: Token, a: str, b: str) -> SfaError:
        self._take()
        third = self._next
        self._signed(self._percent)
        c = self._since(third)
        return self._error(
            first,
            "Excel and mathematics read a power of a power differently. "
            f"Write ({a}^{b})^{c} or {a}^({b}^{c}).",
        )

    def _percent(self) -> Node:
        node = self._atom()
        if part := self.accept(".real", ".imag"):
            node = self._apply("IMREAL" if part.text == ".real" else "IMAGINARY", node)
        while self.accept("%"):
            node = self._apply("/", node, Number(100))
        return node

    def _atom(self) -> Node:
        token = self._next
        if token.kind in (Kind.NUMBER, Kind.IMAGINARY):
            value = float(self._take().text)
            if not math.isfinite(value):
                raise self._error(token, "this number is too large. The largest is about 1e308.")
            return Number(value) if token.kind is Kind.NUMBER else Apply(IMAGINARY, Number(value))
        if token.kind is Kind.COLUMN:
            self.bracketed.add(token.text)
            return Name(self._take().text)
        if token.kind is Kind.WORD:
            self._take()
            if token.text.upper() in ("TRUE", "FALSE") and self.accept("("):
                self._close(self._tokens[self._position - 1])
                return _CONSTANTS[token.text.upper()]
            return self._call(token) if self._next.is_symbol("(") else self._word(token)
        if self.accept("√"):
            return self._apply("SQRT", self._nested(self._atom))
        if self.accept("("):
            node = self._nested(self._comparison)
            self._close(token)
            return node
        pair = self._tokens[self._position - 1].text + token.text
        usual = "a number, a name or ( is missing here. Add it."
        raise self._error(token, _OTHER_OPERATORS.get(pair, usual))

    def _close(self, opening: Token) -> None:
        if self._next.kind is Kind.END:
            raise self._error(opening, "this ( is never closed. Add a ).")
        if not self.accept(")"):
            raise self._unexpected()

    def _word(self, token: Token) -> Node:
        bare = without_module(token.text)
        if bare in _CONSTANTS:
            return _CONSTANTS[bare]
        if bare == "e" and bare != token.text:
            return Apply("EXP", ONE)
        at = self._position - 1
        if is_reserved(token.text) or advice.is_misplaced_function(self._tokens, at):
            raise self._error(token, advice.bare_function(self._tokens, at))
        return Name(token.text)

    def _call(self, token: Token) -> Node:
        is_bessel = advice.is_bare_bessel(self._tokens, self._position - 1)
        function = find_function("special." * is_bessel + token.text)
        if function is None or function.expand is None:
            problem = advice.unknown_function(self._text, self._tokens, self._position - 1)
            raise self._error(token, problem)
        opening = self._take()
        args: list[Node] = []
        if not self._next.is_symbol(")"):
            args.append(self._nested(self._comparison))
            while self.accept(self._separator):
                args.append(self._nested(self._comparison))
        self._close(opening)
        if not function.least <= len(args) <= function.most:
            raise self._error(token, _wrong_count(token.text, function, len(args)))
        return self._limited(function.expand(*args))


def _names_a_response(tokens: list[Token], right: list[Token]) -> bool:
    """As rate(conc) does. In logit(p) or lg(y), the response is the argument."""
    if not tokens or tokens[0].kind not in (Kind.WORD, Kind.COLUMN):
        return False
    if len(tokens) == 1:
        return True
    only_names = all(token.kind is Kind.WORD or token.is_symbol(",", ";") for token in tokens[2:-1])
    called = tokens[1].is_symbol("(") and tokens[-1].is_symbol(")")
    inside = [token.text for token in tokens[2:-1]]
    if (inside == ["y"] or tokens[0].text.upper() == "LOGIT") and len(inside) == 1:
        called = called and any(token.text == inside[0] for token in right)
    return called and only_names and not is_taken(tokens[0].text)


def _wrong_count(name: str, function: Function, given: int) -> str:
    if given == 1 and (function.least, function.most) == (2, MANY):
        return (
            f"{name} works row by row, so it needs two or more arguments, as in {name}(x, 0). "
            "For the extreme of a whole column, write the number."
        )
    if function.most == 0:
        return f"{name} takes no argument. To multiply, write {name}*(...)."
    wanted = str(function.least)
    if function.most != function.least:
        wanted += f" to {function.most}"
    surplus = f"Remove the extra, or write the function out if it needs them. {_DECIMAL_HINT}"
    remedy = surplus if given > function.most else "Add the rest."
    return f"{name} takes {wanted} argument{'s' * (wanted != '1')}, not {given}. {remedy}"
