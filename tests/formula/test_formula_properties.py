"""Printing then parsing gives the same tree, and any text gives a result or an SfaError."""

import re

from hypothesis import example, given, settings
from hypothesis import strategies as st

from sfa_xl import SfaError
from sfa_xl.formula import (
    COMPARISONS,
    FUNCTIONS,
    Apply,
    Name,
    Number,
    parse,
    parse_equation,
    to_text,
)
from sfa_xl.models import read_model

NAMES = ["a", "x", "e", "pi", "exp", "λ", "k.on", "np.x", "Time (s)", "[S]", "a]", "`]", "x²", "2"]
NAMES += ["η∞", "t½", "k′", "k'", "k₋₁", "∞", "½"]
# The parser gives a Bessel function one spelling, and fills in ROUND's digits.
AS_TYPED = [name for name in FUNCTIONS if not re.fullmatch("BESSEL.|.V|ROUND", name)]
ANY_LETTER = st.integers(0, 0xFFFF).map(chr)
PIECES = [
    *"()[]+-*/^%,;.<>=~'\"`“” \n√²⁻ᵏπ×−≤eax019∞′½!dj",
    *("np.", "EXP(", "MAX(", "IF(", "TRUE", "<-", "**", "1e999", "0,5", "y=", "dA/dt=", "A(0)="),
    *("N(t+1)=", "N(t-1)", "hill (catalogue):"),
]


def calls(branches):
    def call(name):
        least, most = FUNCTIONS[name].least, min(FUNCTIONS[name].most, 4)
        return st.lists(branches, min_size=least, max_size=most).map(lambda a: Apply(name, *a))

    operators = st.sampled_from([*"+-*/^+-*/^", *COMPARISONS])
    return st.one_of(
        st.builds(Apply, operators, branches, branches),
        st.builds(Apply, st.just("neg"), branches),
        st.sampled_from(AS_TYPED).flatmap(call),
    )


LEAVES = st.sampled_from(NAMES).map(Name) | st.floats(0, allow_infinity=False).map(Number)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.recursive(LEAVES, calls, max_leaves=12))
@example(Apply("<", Name("a"), Apply("neg", Name("x"))))
@example(Apply("=", Name("a"), Name("x")))
@example(Name("a]"))
@example(Apply("^", Name("e"), Name("x")))
@example(Apply("^", Apply("neg", Name("x")), Apply("^", Name("a"), Name("x"))))
def test_printing_then_parsing_gives_the_same_tree(tree):
    text = to_text(tree)
    assert parse(text) is tree
    assert parse_equation(text).tree is tree


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.lists(ANY_LETTER).map("".join)
)
@example("f[\0]")
def test_any_text_gives_a_model_or_one_line_of_refusal(text):
    try:
        draft = read_model(text)
    except SfaError as error:
        assert str(error).isprintable()
    else:
        assert draft.source == text
