"""Numbers, dates and times as people write them.

Each function reads one text under a stated convention: a decimal point or a decimal comma, the day
first or the month first. `_values` decides which convention a column follows. Dates and times
become Excel's serial days.
"""

import datetime as dt
import re
from enum import Enum
from typing import NamedTuple

POINT, COMMA = ".", ","

# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("’‘ʼ", "'")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | {"￥": "¥"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u200e\u200f\u202a\u202b\u202c\xad"))
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_CURRENCY = r"(?:[A-Z]{1,2}\$|[$¢£¥₹₩₽₺₪₫₱฿€]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|kr\.?|zł|Kč)"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        rf"|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}|\d+"  # the first is 12,34,567
    )
    bare_mark = r"|\.(?<=\d\.)" if decimal == POINT else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>{whole})?(?:[{decimal}](?P<fraction>\d+){bare_mark})?"
        r"(?:(?:[eE]|(?(fraction)[dD]|[dD](?=[-+]|0\d))"  # 1D3 is more likely a well's name
        r"| ?[×x*·] ?10\^)(?P<power>[-+]?\d{1,4})"
        r"| ?[×x*·] ?10(?P<raised>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3}))?"
        rf" ?(?P<after>%|{_CURRENCY})?(?P<end>[-)]?)"
    )


_GRAMMARS = {POINT: _grammar(POINT, COMMA), COMMA: _grammar(COMMA, POINT)}
_IS_NEGATIVE = {"": False, "+": False, "-": True, "()": True}
# Characters. The largest float has 309 digits before its mark, so this leaves room to spell it out.
_LONGEST_NUMERAL = 400


def _proof(mark: str, other: str) -> str:
    """Where `mark` cannot be separating thousands."""
    m, o = re.escape(mark), re.escape(other)
    return (
        rf"{m}(?:\d\d?(?![\d{m}])|\d{{4}}|\d{{3}}[eEdD][-+\d]|(?<=\d{{4}}{m})\d|(?<!\d{m})\d"
        rf"|(?<=(?<!\d)0{m})\d|(?<=\d[{o} ']\d{{3}}{m})\d)"
    )


_DECIMAL = {
    mark: re.compile(_proof(mark, other)) for mark, other in ((POINT, COMMA), (COMMA, POINT))
}
_GROUPING = {
    POINT: re.compile(r",(?:\d{2,3},\d{3}(?!\d)|(?:(?<=[$£]\d,)|(?<=[$£]\d\d,))\d{3}(?!\d))"),
    COMMA: re.compile(r"\.\d{3}\.\d{3}(?!\d)"),
}


class Numeral(NamedTuple):
    value: float
    unit: str  # "", "%" or a currency sign


def tidy(text: str) -> str:
    """Trimmed, with every run of odd spaces made one space and invisible marks removed."""
    return " ".join((text if text.isascii() else text.translate(_INVISIBLE)).split())


def plain(text: str) -> str:
    """Tidied, with ASCII signs and digits, and without the marks that force a cell to be text."""
    text = tidy(text)
    if not text.isascii():
        text = text.translate(_PLAIN)
    return text.removeprefix("=").strip("\"' ") if text.startswith(('="', '"', "'")) else text


def read_numeral(text: str, mark: str) -> Numeral | None:
    """The number that `plain` text spells when `mark` is the decimal mark."""
    bracketed = text.startswith("(") and text.endswith(")")
    found = len(text) <= _LONGEST_NUMERAL and _GRAMMARS[mark].fullmatch(
        text[1:-1] if bracketed else text
    )
    if not found or (found["before"] and found["after"]):
        return None
    negative = _IS_NEGATIVE.get("()" * bracketed + found["sign"] + found["inner"] + found["end"])
    if negative is None:
        return None
    unit = found["before"] or found["after"] or ""
    whole = (found["whole"] or "0").replace(found["gap"] or COMMA, "").replace(POINT, "")
    power = int(found["power"] or (found["raised"] or "0").translate(_SUPERSCRIPTS))
    # Shifting the exponent keeps 12.3% exactly equal to 0.123.
    value = float(f"{whole}.{found['fraction'] or 0}e{power - 2 * (unit == '%')}")
    return Numeral(-value if negative else value, unit)


def is_numeral(text: str) -> bool:
    return read_numeral(text, POINT) is not None or read_numeral(text, COMMA) is not None


def proves(lines: str, mark: str) -> bool:
    """Whether some number in these lines makes sense only with this decimal mark."""
    return bool(_DECIMAL[mark].search(lines) or _GROUPING[mark].search(lines))


def count_proofs(lines: str, mark: str) -> int:
    return len(_DECIMAL[mark].findall(lines)) + len(_GROUPING[mark].findall(lines))


# Dates and times

# Excel counts a 29 February 1900 that never was, so this epoch matches it from March 1900 on.
EPOCH = dt.datetime(1899, 12, 30)
FIRST_SURE_DAY = 61  # 1 March 1900. Programs number the days before it differently
_DAY = dt.timedelta(days=1)
_LONGEST_MOMENT = 60  # characters: a weekday, a date in words, a time and a zone
_FIRST_YEAR_OF_1900S = 30  # Excel's rule for two digits: 29 is 2029, and 30 is 1930

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
}
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|,? )(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?:[.,](?P<part>\d+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|[-+][01]\d(?::?[0-5]\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR = r"(?P<y>\d{4}|\d\d)"
_EITHER_ORDER = re.compile(rf"(?P<a>\d\d?)(?P<gap>[-/.]) ?(?P<b>\d\d?)(?P=gap) ?{_YEAR}")
_CALENDARS = tuple(
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})([-/.])(?P<m>\d\d?|[a-z]+)\2(?P<d>\d\d?)",
        r"(?P<y>\d{4})[年년] ?(?P<m>\d\d?)[月월] ?(?P<d>\d\d?)[日일]",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]+)\.?,?[-/ ]?{_YEAR}",
        r"(?P<m>[a-z]+)\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})",
        r"(?P<m>[a-z]+)\.?[- ](?P<y>\d{4})",
        r"(?P<y>(?:19|20)\d\d)-(?P<m>\d\d)",
    )
)


class Style(Enum):
    """Values of different styles have different origins, so a column may hold only one."""

    NUMBER = "a plain number"
    DATE = "a date"
    ZONED = "a date with a time zone"
    TIME = "a time without a date"
    LOGICAL = "TRUE or FALSE"


class Moment(NamedTuple):
    days: float
    style: Style


def moment_of(value: dt.date | dt.time | dt.timedelta) -> Moment:
    if isinstance(value, dt.timedelta):
        return Moment(value / _DAY, Style.TIME)
    if isinstance(value, dt.time):
        return moment_of(dt.datetime.combine(EPOCH, value.replace(tzinfo=None)) - EPOCH)
    if not isinstance(value, dt.datetime):
        return Moment(float((value - EPOCH.date()).days), Style.DATE)
    offset = value.utcoffset()
    elapsed = value.replace(tzinfo=None) - EPOCH - (offset or dt.timedelta())
    return Moment(elapsed / _DAY, Style.DATE if offset is None else Style.ZONED)


def read_moment(text: str, order: str) -> Moment | None:
    """The date or time that `plain` text spells; `order` settles forms such as 03/04/2025."""
    if len(text) > _LONGEST_MOMENT:
        return None
    text = _WEEKDAY.sub("", text.lower())
    clock = _CLOCK.search(text) if ":" in text else None
    time = _clock_time(clock) if clock else dt.timedelta()
    if time is None:
        return None
    if clock and clock.start() == 0:
        return None if clock["zone"] else moment_of(time)
    day = _calendar_day(text[: clock.start()] if clock else text, order)
    if day is None or time > _DAY:
        return None
    if clock and clock["zone"]:
        return Moment((day - EPOCH + time - _zone_offset(clock["zone"])) / _DAY, Style.ZONED)
    return Moment((day - EPOCH + time) / _DAY, Style.DATE)


def is_moment(text: str) -> bool:
    return read_moment(text, "dmy") is not None or read_moment(text, "mdy") is not None


def day_and_month(text: str) -> tuple[int, int, str] | None:
    """The first two numbers of a date that ends in its year, and the mark between them."""
    found = _EITHER_ORDER.match(_WEEKDAY.sub("", text.lower()))
    return (int(found["a"]), int(found["b"]), found["gap"]) if found else None


def _clock_time(clock: re.Match[str]) -> dt.timedelta | None:
    first, second = int(clock["h"]), int(clock["m"])
    part = float(f"0.{clock['part'] or 0}")
    if clock["part"] and not clock["s"]:  # 12:30.5 is minutes and seconds, as in Excel
        alone = clock.start() == 0 and not clock["half"]
        return dt.timedelta(minutes=first, seconds=second + part) if alone else None
    if clock["half"]:
        if first > 12:
            return None
        first = first % 12 + 12 * (clock["half"] == "p")
    return dt.timedelta(hours=first, minutes=second, seconds=int(clock["s"] or 0) + part)


def _zone_offset(zone: str) -> dt.timedelta:
    if zone.isalpha():
        return dt.timedelta()
    offset = dt.timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
    return -offset if zone[0] == "-" else offset


def _calendar_day(text: str, order: str) -> dt.datetime | None:
    if found := _EITHER_ORDER.fullmatch(text):
        day, month = found.group("a", "b") if order == "dmy" else found.group("b", "a")
        return _day(found["y"], month, day)
    for pattern in _CALENDARS:
        if found := pattern.fullmatch(text):
            return _day(found["y"], found["m"], found.groupdict().get("d", "1"))
    return None


def _day(year: str, month: str, day: str) -> dt.datetime | None:
    century = 0 if len(year) == 4 else 2000 if int(year) < _FIRST_YEAR_OF_1900S else 1900
    try:
        return dt.datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
