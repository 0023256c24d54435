"""Formula text to tokens, including the typography that comes with text from a document."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto

from sfa_xl.base import MAX_FORMULA_LENGTH, SfaError, quoted
from sfa_xl.formula._tree import remembered


class Kind(Enum):
    NUMBER = auto()
    IMAGINARY = auto()  # 2j or 2i; its text is the number alone
    WORD = auto()
    COLUMN = auto()  # a name in square brackets or quotes, which is never a function or constant
    SYMBOL = auto()
    END = auto()


@dataclass(frozen=True)
class Token:
    kind: Kind
    text: str
    start: int
    stop: int

    def is_symbol(self, *symbols: str) -> bool:
        return self.kind is Kind.SYMBOL and self.text in symbols


_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒﹣－", "-"),
        **dict.fromkeys("×·⋅∙∗✕•＊", "*"),
        **dict.fromkeys("÷∕⁄／", "/"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", " "),
        **dict(zip("（）＋＝，；ˆ", "()+=,;^", strict=True)),
    }
)
_SYMBOLS = {
    **{"**": "^", "==": "=", "!=": "<>", "≠": "<>", "≤": "<=", "≥": ">="},
    **{".*": "*", "./": "/", ".^": "^"},  # MATLAB's, which also work row by row
}
_QUOTES = {'"': '"', "'": "'", "`": "`", "“": "”", "‘": "’", "„": "“", "«": "»"}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᴬᴮᴰᴱᴳᴴᴵᴶᴷᴸᴹᴺᴼᴾᴿᵀᵁⱽᵂᵅᵝᵞᵟᶿᵠᵡ"
_FRACTIONS = "½⅓⅔¼¾"
_LETTER = rf"(?:[^\W\d{_RAISED}{_FRACTIONS}]|∆)"
# Signs that belong to a name, as in η∞, ΔH°, ΔG‡, k₋₁, t₁/₂ and k′.
_MARK = "[∞°˚℃⦵‡†⊥∥₊₋′″‴]|(?<=₁)/(?=₂)"
# A typed ' is a prime too, unless it opens a quoted name, as it does in d'A'/dt.
_APOSTROPHE = rf"(?!(?<=\bd)'[^';=]+'\s*(?:/\s*d|=))['’](?![^\W{_RAISED}])"
_INNER = rf"(?:[^\W{_RAISED}]|[\u0300-\u036f∆]|{_MARK}|{_APOSTROPHE})"
_SAME_SIGNS = str.maketrans("'’˚∆", "′′°Δ")
# NFKC would turn these into operators.
_KEPT_IN_NAMES = re.compile(f"([{_FRACTIONS}]|[₊₋][₀-₉]*)")
_WORD = re.compile(rf"{_LETTER}{_INNER}*(?:\.{_INNER}+)*")
_SYMBOL = re.compile(r"(?<=\))\.(?:real|imag)\b|\*\*|\.[*/^]|==|!=|<>|<=|>=|[-+*/^%(),;<>=~≠≤≥√]")
_SUPERSCRIPT = re.compile(f"[{_RAISED}]+")
_DATE = re.compile(r"(?:19|20)[0-9]{2}-[01][0-9]-[0-3][0-9](?![0-9.eE])")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_POINT_NUMBER = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}")
_COMMA_NUMBER = re.compile(rf"(?:[0-9]+(?:,[0-9]+|\.[0-9]*)?|\.[0-9]+){_EXPONENT}")
_STRAYS = {
    "{}]": "group with round brackets, ( and ).",
    "$:!": "a formula names columns and parameters, not cells. Write it as a*EXP(-b*x).",
    "|": "write ABS(...) for an absolute value, or OR(..., ...) for either of two tests.",
    "&": "write AND(..., ...) for two tests together.",
    "?": "write IF(test, then, else) for a choice.",
    "#": "a formula holds no comments. Remove the # and the words after it.",
    "\\": "LaTeX is not read. Write it as a*EXP(-b*x), with (a)/(b) for a fraction.",
    "°˚℃": "write RADIANS(30) for an angle, a temperature as a plain number, and a column's name "
    "in square brackets, as [T (°C)].",
    "∞": "∞ is no number to calculate with. It may end a name, as in y∞, or stand in a bound.",
    _FRACTIONS: "write a fraction like (1/2), with * between it and what it multiplies.",
    "∛∜": "write a root as a power, as in x^(1/3).",
    "±∓": "choose + or -.",
    "∂": "write a rate of change as dA/dt.",
}


@remembered
def plain_name(text: str) -> str:
    """One spelling for names that look alike, such as the micro sign and Greek mu."""
    parts = _KEPT_IN_NAMES.split(text.translate(_SAME_SIGNS).replace("₁/₂", "½"))
    parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
    return " ".join("".join(parts).split())


def plain_symbols(text: str) -> str:
    """Typographic minus signs, times signs and the like as ASCII, at the same positions."""
    return text.translate(_LOOKALIKES)


def is_word(text: str) -> bool:
    return _WORD.fullmatch(text) is not None


def error_at(text: str, position: int, problem: str) -> SfaError:
    """An error that shows the place in the formula."""
    before = text[max(position - 25, 0) : position]
    if position >= len(text.rstrip()):
        return SfaError(f"At the end of the formula, after {quoted(before)}: {problem}")
    here = quoted(text[position:], most=25)
    return SfaError(f"At character {position + 1} of the formula, {here}: {problem}")


def _without_outer_quotes(text: str) -> str:
    """Blank out quotes round the whole formula, keeping every position."""
    bare = text.strip()
    closing = _QUOTES.get(bare[:1])
    if closing and len(bare) > 1 and bare.endswith(closing) and closing not in bare[1:-1]:
        return " " * (text.index(bare[0]) + 1) + bare[1:-1]
    return text


def _column_end(text: str, start: int) -> int:
    """Where a bracketed or quoted name stops. Brackets may nest, as in [Time [s]]."""
    if text[start] in _QUOTES:
        end = text.find(_QUOTES[text[start]], start + 1)
        if end < 0:
            raise error_at(text, start, "this quotation mark is never closed. Remove it.")
        return end + 1
    depth = 0
    for position in range(start, len(text)):
        depth += {"[": 1, "]": -1}.get(text[position], 0)
        if depth == 0:
            return position + 1
    raise error_at(text, start, "this [ is never closed. Add ] after the column's name.")


def _scan(text: str, number: re.Pattern[str]) -> list[Token]:
    plain = plain_symbols(text)
    tokens: list[Token] = []
    start = 0
    while start < len(text):
        stop = start + 1
        if plain[start].isspace():
            pass
        elif _DATE.match(plain, start):
            raise error_at(
                text,
                start,
                "a date here would be a subtraction. Write its serial day, which is what a "
                "spreadsheet shows for it as a number; 1 January 2025 is 45658.",
            )
        elif match := number.match(plain, start):
            unit = _WORD.match(plain, match.end())
            is_imaginary = unit is not None and unit[0] in ("j", "J", "i")
            stop, kind = match.end() + is_imaginary, Kind.IMAGINARY if is_imaginary else Kind.NUMBER
            tokens.append(Token(kind, match[0].replace(",", "."), start, stop))
        elif match := _SUPERSCRIPT.match(plain, start):
            stop = match.end()
            # Raised letters side by side are factors, never one name: the parser asks for a *.
            lowered = re.sub(r"([^\W\d])", r" \1 ", plain_name(match[0]))
            inner = _scan(f"^({lowered})", _POINT_NUMBER)
            tokens += [Token(token.kind, token.text, start, stop) for token in inner]
        elif (match := _WORD.match(plain, start)) and is_word(plain_name(match[0])):
            stop = match.end()
            tokens.append(Token(Kind.WORD, plain_name(match[0]), start, stop))
        elif match := _SYMBOL.match(plain, start):
            stop = match.end()
            tokens.append(Token(Kind.SYMBOL, _SYMBOLS.get(match[0], match[0]), start, stop))
        elif text[start] == "[" or text[start] in _QUOTES:
            stop = _column_end(text, start)
            name = " ".join(text[start + 1 : stop - 1].split())
            if not name:
                raise error_at(text, start, "a column's name is missing. Write it as [Time (s)].")
            tokens.append(Token(Kind.COLUMN, name, start, stop))
        else:
            raise error_at(text, start, _stray(text, start))
        start = stop
    return tokens


def _stray(text: str, at: int) -> str:
    character = text[at]
    if character == "!" and not re.match(r"\$?[A-Za-z]+\$?[0-9]", text[at + 1 :]):
        return "write GAMMA(n+1) for the factorial of n, or NOT(...) for the opposite of a test."
    for characters, advice in _STRAYS.items():
        if character in characters:
            return advice
    if not character.isprintable():
        return f"the character U+{ord(character):04X} has no meaning in a formula. Remove it."
    return (
        f"the character {character} has no meaning in a formula. Use + - * / ^ and functions, "
        "and put a column's name that has it in square brackets."
    )


def check_length(text: str) -> None:
    if len(text) > MAX_FORMULA_LENGTH:
        raise SfaError(
            f"The formula has {len(text):,} characters and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Shorten it, for example by computing fixed parts as columns of the data."
        )


def tokenize(text: str) -> list[Token]:
    """Tokens ending in END. Where ; separates arguments, 0,5 is a decimal."""
    check_length(text)
    bare = _without_outer_quotes(text)
    tokens = _scan(bare, _POINT_NUMBER)
    while tokens and tokens[-1].is_symbol(";"):
        bare = bare[: tokens.pop().start]
    if any(token.is_symbol(";") for token in tokens):
        tokens = _scan(bare, _COMMA_NUMBER)
    return [*tokens, Token(Kind.END, "", len(text), len(text))]


def tokenize_statements(text: str) -> list[list[Token]]:
    """The tokens of each statement. Outside brackets, ; ends one, and so does a line with =."""
    check_length(text)
    bare = _without_outer_quotes(text)
    statements = _split(bare, _scan(bare, _POINT_NUMBER))
    if any(token.is_symbol(";") for tokens in statements for token in tokens):
        statements = _split(bare, _scan(bare, _COMMA_NUMBER))
    return statements


def _split(text: str, tokens: list[Token]) -> list[list[Token]]:
    statements: list[list[Token]] = [[]]
    depth = line_start = end = 0
    for token in tokens:
        current = statements[-1]
        if depth == 0 and not {"\n", "\r"}.isdisjoint(text[end : token.start]):
            line_start = len(current)
        end = token.stop
        depth = max(depth + token.is_symbol("(") - token.is_symbol(")"), 0)
        if depth == 0 and token.is_symbol(";"):
            statements.append([])
            line_start = 0
        elif depth == 0 and token.is_symbol("=", "~") and line_start:
            statements[-1:] = [current[:line_start], [*current[line_start:], token]]
            line_start = 0
        else:
            current.append(token)
    return [statement for statement in statements if statement]
