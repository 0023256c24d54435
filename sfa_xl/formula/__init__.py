"""Internal: formulas as trees.

_tokens and _parser read text into a _tree, and _printer writes it back or as a cell formula.
_pasted first rewrites a lambda or a MATLAB handle.
_advice says what to write where the text cannot be read. _functions is the one table of what a
formula may contain, with _special and _complex for its mathematics and _spellings for other names.
_calculus differentiates by that table and _program evaluates by it.
"""

from sfa_xl.formula._calculus import (
    derivative,
    is_affine,
    linear_parameters,
    rough_names,
    rounding_error,
    stepping_names,
)
from sfa_xl.formula._complex import require_real
from sfa_xl.formula._functions import (
    FUNCTIONS,
    PRIMITIVES,
    to_primitives,
)
from sfa_xl.formula._parser import (
    Equation,
    Parser,
    is_reserved,
    parse,
    parse_equation,
    parse_relation,
)
from sfa_xl.formula._pasted import pasted_formula
from sfa_xl.formula._printer import (
    bound_text,
    in_excels_range,
    lacking_in_excel,
    name_text,
    number_text,
    to_cell_formula,
    to_text,
)
from sfa_xl.formula._program import Evaluate, Program, ScalarProgram, Stages, evaluate
from sfa_xl.formula._spellings import find_function, is_taken, reading_notes
from sfa_xl.formula._tokens import (
    Kind,
    Token,
    error_at,
    is_word,
    plain_name,
    plain_symbols,
    tokenize_statements,
)
from sfa_xl.formula._tree import (
    COMPARISONS,
    IMAGINARY,
    ONE,
    PARTS,
    ZERO,
    Apply,
    Name,
    Node,
    Number,
    count_uses,
    fold,
    names_in,
    remembered,
    replaced,
    substitute,
    terms_of,
    total,
    walk,
)

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "IMAGINARY",
    "ONE",
    "PARTS",
    "PRIMITIVES",
    "ZERO",
    "Apply",
    "Equation",
    "Evaluate",
    "Kind",
    "Name",
    "Node",
    "Number",
    "Parser",
    "Program",
    "ScalarProgram",
    "Stages",
    "Token",
    "bound_text",
    "count_uses",
    "derivative",
    "error_at",
    "evaluate",
    "find_function",
    "fold",
    "in_excels_range",
    "is_affine",
    "is_reserved",
    "is_taken",
    "is_word",
    "lacking_in_excel",
    "linear_parameters",
    "name_text",
    "names_in",
    "number_text",
    "parse",
    "parse_equation",
    "parse_relation",
    "pasted_formula",
    "plain_name",
    "plain_symbols",
    "reading_notes",
    "remembered",
    "replaced",
    "require_real",
    "rough_names",
    "rounding_error",
    "stepping_names",
    "substitute",
    "terms_of",
    "to_cell_formula",
    "to_primitives",
    "to_text",
    "tokenize_statements",
    "total",
    "walk",
]
