"""What to write instead, where an operator is missing or a function is unknown.

Advice that can be followed into a valid formula with another meaning is worse than none, so a
product is advised only after the other readings have been ruled out.
"""

import re
from collections.abc import Sequence

from sfa_xl.base import nearest, quoted
from sfa_xl.formula._functions import FUNCTIONS
from sfa_xl.formula._spellings import find_function
from sfa_xl.formula._tokens import Kind, Token

_WRITE_OUT = (
    "Write it out, if that can be done with functions such as EXP, LN, SQRT, ERF and GAMMA. If it "
    "holds no parameter, you can compute it as a column of the data."
)

# Functions that are not available, and what equals each, bracketed so that it can stand anywhere.
_RECIPES = {
    "sec": "(1/COS(x))",
    "csc cosec": "(1/SIN(x))",
    "cot cotan ctg": "(1/TAN(x))",
    "csch cosech": "(1/SINH(x))",
    "tg": "TAN(x)",
    "arctg": "ATAN(x)",
    "sind": "SIN(RADIANS(x))",
    "cosd": "COS(RADIANS(x))",
    "tand": "TAN(RADIANS(x))",
    "deg2rad": "RADIANS(x)",
    "rad2deg": "DEGREES(x)",
    "lg": "LOG10(x)",
    "loge log_e": "LN(x)",
    "exp2": "(2^(x))",
    "exp10 antilog": "(10^(x))",
    "cbrt": "(SIGN(x)*ABS(x)^(1/3))",
    "sgn": "SIGN(x)",
    "ceil ceiling": "(-INT(-(x)))",
    "fact factorial": "GAMMA(x+1)",
    "Γ": "GAMMA(x)",
    "heaviside step": "IF(x>0, 1, 0)",
    "sigmoid logistic plogis": "EXPIT(x)",
    "qlogis": "LOGIT(x)",
    "lambert_w productlog": "LAMBERTW(x)",
    "normcdf": "NORM.DIST(x, mean, sd, TRUE)",
    "normpdf": "NORM.DIST(x, mean, sd, FALSE)",
}
_RECIPE_FOR = {name: recipe for names, recipe in _RECIPES.items() for name in names.split()}
_ALONG_A_COLUMN = re.compile(r"(?i)(?:cum)?sum|mean|average|median|stdev|std|trapz|diff")
# Those that would otherwise pass for a parameter, or for a slip in a function that we have.
_OTHER_FUNCTION = re.compile(
    r"(?i)i?erf.+|gamma(?:inc|inv|\.).*|lambert.*|bessel.*|sinc|exp(?:[i1n]|int)|norm.*inv"
)
# Short names that are as likely to be functions as parameters.
_EITHER = re.compile(r"[fgFHWΦψζ]|[IJKYj][01]|E1|[ESCAL]i")
_BESSEL = re.compile(r"([IJKYj])([01])")
_PARAMETER = re.compile(
    r"(?i)[^\W\d_]{1,2}(?:[\d_].*|\W.*|max|min|inf|obs|cat|on|off)?|[^\W\d_]*50"
    r"|(?:alpha|beta|gamma|delta|kappa|lambda|sigma|tau|omega|phi|rho|eta|top|bottom|span|plateau|slope"
    r"|amp|amplitude|rate|scale|gain|height|offset|baseline)\d*"
)
_GLUED = re.compile(r"(?i)([^\W\d]\d*|[^\W\d]+\d+)(?!\1)(exp|ln|log|log10|sqrt|sin|cos|tan)")
_NEARLY = 0.75  # one letter wrong in four
_UNIT = re.compile(
    r"[munpfμ](?:M|mol|[Lls]|g|m|V|A)|mol|min|mins|sec|hr|hrs|hours?|days?|cm|kg|k?Da|[kMG]?Hz"
    r"|[kM]Pa|atm|bar|ppm|rpm|kJ|kcal|deg|eV"
)
_WORDS_FOR_OPERATORS = {
    "and": "AND(a>0, b>0)",
    "or": "OR(a>0, b>0)",
    "if": "IF(test, then, else)",
    "mod": "MOD(a, b)",
}
# Each is matched from the start of a number that the next token follows with no operator.
_OTHER_NUMBERS = {
    r"0[xX][0-9a-fA-F]+\b|0b[01]+\b": "write numbers in decimal, such as 16 for 0x10.",
    r"[0-9.]+ *[xX] *10(?![\w.])": "for a power of ten, write it like 1.5E-3 or 1.5*10^-3.",
    r"[0-9]+(?:[_' ][0-9]{3})+\b|[0-9]+(?:\.[0-9]*){2}": (
        "write a number with no thousands marks and at most one point, as in 1000.5."
    ),
    r"[0-9.]+[eE](?! *[\w^(⁰-⁾¹²³ᵃ-ᵿˣ])": (
        "the exponent is unfinished. Write it with no spaces, as in 1E-3. For a power of e, "
        "write it like 2*EXP(-x); for a parameter e, 2*e."
    ),
}
_FORTRAN = re.compile(r"([0-9]*\.[0-9]*(?=[dD])|[0-9]+(?=D|d[0-9]))[dD]([-+]?[0-9]+)\b")


def missing_operator(text: str, tokens: Sequence[Token], at: int) -> str:
    """Between tokens[at - 1] and tokens[at]."""
    left, right = tokens[at - 1 : at + 1]
    if left.stop < right.start and (call := _WORDS_FOR_OPERATORS.get(right.text.lower())):
        return f"'{right.text}' is written as a function: {call}."
    if left.is_symbol("%"):
        return "% means per cent, so put * after it to multiply. For a remainder, write MOD(a, b)."
    if left.kind is Kind.NUMBER and (other := _other_number(text, tokens, at)):
        return other
    if left.kind is Kind.IMAGINARY:
        return f"an operator is missing. To multiply, write {left.text}j*{_spelling(right)}."
    if left.kind is Kind.WORD and right.kind is Kind.COLUMN and right.text.isdigit():
        return _no_index(left.text, right.text)
    if right.kind is Kind.COLUMN and re.search(r"[*+^]|^[\d.]*-", right.text):
        return "square brackets name a column. Group with round ones, as in a*(1-x) or EXP(-x)."
    return f"an operator is missing. {_product(text, tokens, at)}"


def bare_function(tokens: Sequence[Token], at: int) -> str:
    """For the function's name at tokens[at], which no ( follows."""
    name = tokens[at].text
    if power := _power_before_argument(tokens, at):
        inverse = f"A{name.upper()}"
        if power == "-1" and inverse in FUNCTIONS:
            return f"write {inverse}(x) for the inverse function, or {name}(x)^-1 for 1/{name}(x)."
        return f"the power goes after the argument. Write {name}(x)^{power}."
    return (
        f"{name} needs its argument in round brackets, as in {name}(x). "
        f"For a column of that name, write [{name}]."
    )


def is_misplaced_function(tokens: Sequence[Token], at: int) -> bool:
    """As in tanh x, tanh[x] or tanh^2(x), whose name could otherwise be a parameter's."""
    name = tokens[at].text
    if name == "gamma" or find_function(name) is None:
        return False
    operand = tokens[at + 1].kind in (Kind.WORD, Kind.COLUMN)
    return operand or _power_before_argument(tokens, at) is not None


def is_bare_bessel(tokens: Sequence[Token], at: int) -> bool:
    """SciPy's j0(...) or j1(...). Before a sum, j0 may be a current that lacks its times sign."""
    if tokens[at].text not in ("j0", "j1") or _is_used_as_name(tokens, tokens[at].text):
        return False
    inside = "".join(token.text for token in _inside(tokens, at + 1))
    while (flatter := re.sub(r"\([^()]*\)", "w", inside)) != inside:
        inside = flatter
    return not re.search(".[-+]", inside)


def unknown_function(text: str, tokens: Sequence[Token], at: int) -> str:
    """For the name at tokens[at], which a ( follows."""
    name, inside = tokens[at].text, _inside(tokens, at + 1)
    letters = {Kind.NUMBER: "9", Kind.WORD: "w", Kind.COLUMN: "w"}
    shape = "".join(letters.get(token.kind, token.text) for token in inside)
    lacking = f"the function {name} is not available."
    is_name = _is_used_as_name(tokens, name)
    if not is_name and (remedy := _remedy_for_function(name)):
        return f"{lacking} {remedy}"
    factor = "." not in name and (is_name or _PARAMETER.fullmatch(name))
    if factor and shape == "9" and inside[0].text.isdigit():
        return _no_index(name, inside[0].text)
    product = f"write {name}*(...){_grouping(tokens, at, f'{name}*(...)')}."
    if re.fullmatch(r"%|(?:9/)?w(?:/?w|\^?-?9)*", shape) and _is_unit(tokens, at, inside):
        whole = quoted(text[tokens[at].start : inside[-1].stop] + ")")[1:-1]
        column = f"for a column of that name, write [{whole}]."
        return f"{column} To multiply, {product}" if factor else column
    factor = factor or (name.isalpha() and shape[:2] in ("9-", "9+"))  # as in Capacity(1-x)
    outer = re.sub(r"\(.*\)", "w", shape)
    if not factor or not shape or re.search("[,;]", outer):
        return f"{lacking} {_guess(name) or _WRITE_OUT}"
    if _EITHER.fullmatch(name) and not is_name:
        # Only a sum needs brackets to be multiplied.
        otherwise = f" If {name} is a parameter, {product}" if re.search(".[-+]", outer) else ""
        if bessel := _BESSEL.fullmatch(name):
            meant = f"BESSEL{bessel[1].upper()}(x, {bessel[2]})"
            return f"for the Bessel function, write {meant}.{otherwise}"
        return f"{lacking} {_WRITE_OUT}{otherwise}"
    exponential = " For a power of e, write EXP(...)." * (name == "e")
    return f"an operator is missing. To multiply, {product}{exponential}"


def _remedy_for_function(name: str) -> str | None:
    """If the name alone shows that a function was meant."""
    bare = name.rpartition(".")[2]
    # Capitals tell Tg from tg, and Γ from γ.
    folded = bare.lower() if len(bare) > 2 else bare
    if recipe := _RECIPE_FOR.get(folded) or _RECIPE_FOR.get(".".join(name.split(".")[-2:])):
        return f"For {name}(x), write {recipe}."
    if bare != name and find_function(bare):
        return f"Write {'LN' if folded == 'log' else bare}(...)."
    if base := re.fullmatch(r"log_?([0-9]+)", folded):
        return f"For {name}(x), write LOG(x, {base[1]})."
    if _ALONG_A_COLUMN.fullmatch(bare):
        return "A formula works row by row. Write the number, or compute it as a column."
    if _OTHER_FUNCTION.fullmatch(bare):
        return _WRITE_OUT
    glued = _GLUED.fullmatch(name)
    return glued and f"Did you mean {glued[1]}*{glued[2]}(...)?"


def _guess(name: str) -> str | None:
    swapped = (each for each in FUNCTIONS if sorted(each) == sorted(name.upper()))
    match = next(swapped, None) or nearest(name, FUNCTIONS, _NEARLY)
    return match and f"Did you mean {match}? If not, w{_WRITE_OUT[1:]}"


def _is_unit(tokens: Sequence[Token], at: int, inside: Sequence[Token]) -> bool:
    """As in Time (s) or Conc(mM): a space or a unit, and no name that the formula uses."""
    words = [token.text for token in inside if token.kind is Kind.WORD]
    uses = sum(token.text in words for token in tokens)
    spaced = tokens[at].stop < tokens[at + 1].start
    likely = spaced or any(word in ("s", "h", "M") or _UNIT.fullmatch(word) for word in words)
    return likely and uses == len(words) and not {"x", "t"} & set(words)


def _is_used_as_name(tokens: Sequence[Token], name: str) -> bool:
    """Somewhere that it neither follows a number nor is called."""
    return any(
        token.text == name
        and tokens[at - 1].kind is not Kind.NUMBER
        and not tokens[at + 1].is_symbol("(")
        for at, token in enumerate(tokens[:-1])
    )


def _inside(tokens: Sequence[Token], opening: int) -> Sequence[Token]:
    depth = 0
    for index in range(opening, len(tokens)):
        depth += tokens[index].is_symbol("(") - tokens[index].is_symbol(")")
        if depth == 0:
            break
    return tokens[opening + 1 : index]


def _power_before_argument(tokens: Sequence[Token], at: int) -> str | None:
    """The 2 of sin^2(x) or sin²x."""
    spelled = " ".join(token.text for token in tokens[at + 1 : at + 7])
    match = re.match(r"\^ (?:\( )?(- )?([0-9]+) (?:\) )?[(\w]", spelled)
    return match and "-" * bool(match[1]) + match[2]


def _no_index(name: str, index: str) -> str:
    # x1 would be read as the first predictor.
    parameter = ("b" if name == "x" else name) + index
    return f"names take no index. Write {parameter} for a parameter, or the column's name for data."


def _other_number(text: str, tokens: Sequence[Token], at: int) -> str | None:
    """A number in another notation, or with a unit."""
    number, word = tokens[at - 1 : at + 1]
    for pattern, advice in _OTHER_NUMBERS.items():
        if re.compile(pattern).match(text, number.start):
            return advice
    if word.kind is not Kind.WORD or _is_used_as_name(tokens, word.text):
        return None
    if match := _FORTRAN.match(text, number.start):
        return f"write a power of ten with E, as {match[1]}E{match[2]}."
    if number.stop == word.start and re.fullmatch(r"im|[ij][πωw].*", word.text):
        return "write an imaginary number like 2j, with * before what it multiplies: 2j*pi*f."
    if _UNIT.fullmatch(word.text) and not tokens[at + 1].is_symbol("("):
        return f"leave out the unit {word.text}, and give the number in the units of the data."
    return None


def _product(text: str, tokens: Sequence[Token], at: int) -> str:
    left, right, after = tokens[at - 1 : at + 2]
    first = text[left.start : left.stop] if left.is_symbol(")") else _spelling(left)  # ² ends in )
    second = _spelling(right)
    if re.fullmatch(r"π\w{1,3}", second):
        second = "*".join(re.findall(r"\D\d*", second))
    mend = f"{first}*{second}"
    advice = f"To multiply, write {mend}{_grouping(tokens, at - 1, mend)}."
    if right.kind is Kind.NUMBER:
        advice += f" For a power, write {first}^{second}."
    if second == "x" and after.kind in (Kind.WORD, Kind.NUMBER, Kind.COLUMN):
        advice += " If x is a times sign, write * in its place."
    elif left.kind is Kind.WORD:
        advice += " Put a column's name with spaces in square brackets."
    elif re.fullmatch(r"[a-zA-Z][xt]", second):
        advice += f" {second} is one name; for two, write {'*'.join(second)}."
    elif left.kind is Kind.NUMBER and second in tuple("shdMKCLVg"):
        advice += f" If {second} is a unit, leave it out."
    return advice


def _grouping(tokens: Sequence[Token], at: int, product: str) -> str:
    """People read 1/2s and e^-2x as if the product had brackets, which 1/2*s has not."""
    sign = tokens[at - 1].text if tokens[at - 1].is_symbol("-", "+") else ""
    operator = tokens[at - 1 - len(sign)]
    if not operator.is_symbol("/", "^", "√") or tokens[at].kind is Kind.SYMBOL:
        return ""
    return f", or {operator.text}({sign}{product}) if the {operator.text} applies to both"


def _spelling(token: Token) -> str:
    return f"[{quoted(token.text)[1:-1]}]" if token.kind is Kind.COLUMN else token.text
