"""Parses numbers and times as people and spreadsheets write them.

The parsers raise ValueError for a cell that is invalid or ambiguous. Its text continues a sentence
that begins with the cell.
"""

import calendar
import math
import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from itertools import islice

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING = {"", "-", "na", "n/a", "nat", "null", "none", *map(str.lower, SPREADSHEET_ERRORS)}
_NUMBER_WITH_MARK = re.compile(r"[-+]?[\d.,' ]*([.,])\d+(e[-+]?\d+)?", re.IGNORECASE)
_DATE = re.compile(
    r"(?:(\d{1,4})([-/.])(\d\d?)[-/.](\d{1,4})(?:[T _]+|$))?"
    r"(?:(\d\d?):(\d\d):(\d\d)(?:[.,](\d+)|:(\d{3}))? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?)?",
    re.IGNORECASE,
)
_LEAP_SECONDS = ((1_483_228_800, 18), (1_435_708_800, 17), (1_341_100_800, 16), (0, 15))
"""Pairs of a Unix time and GPS time minus UTC from then on. The last is correct from 2009."""
SECOND_NS = 10**9
DAY_NS = 86400 * SECOND_NS
WEEK_NS = 7 * DAY_NS
GPS_EPOCH_NS = 315_964_800 * SECOND_NS
_MAX_CELLS_FOR_MARK = 500  # only limits the cost
_EXACT_IN_A_FLOAT_NS = 1e15  # a double holds integers exactly up to 2**53, about 9e15
MAX_STAMP_NS = 2.0**63


class AmbiguousDateError(ValueError):
    """The day and the month could be in either order, as in 01/02/2024."""


def clean_cell(cell: str) -> str:
    """Remove padding and a spreadsheet's text markers, and replace typographic signs."""
    cell = cell.replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    return " ".join(cell.split()).strip("\"'= \ufeff\u200b")


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that most of these cells use, or "" if none has one."""
    marked = islice((cell for cell in cells if "." in cell or "," in cell), _MAX_CELLS_FOR_MARK)
    found = (_NUMBER_WITH_MARK.fullmatch(clean_cell(cell)) for cell in marked)
    votes = Counter(number[1] for number in found if number and number[0].count(number[1]) == 1)
    return votes.most_common(1)[0][0] if votes else ""


def plain_number(cell: str, mark: str) -> str:
    """Return the number in a form that ``float`` reads, or "nan" if it is missing."""
    text = clean_cell(cell)
    if text.lower() in _MISSING:
        return "nan"
    mark = mark or decimal_mark([text]) or "."
    other = "." if mark == "," else ","
    whole, _, fraction = text.partition(mark)
    if re.fullmatch(rf"[-+]?[1-9]\d?\d?([{other}' ]\d\d\d)+", whole):
        if not fraction and whole.count(other) == 1:
            raise ValueError(
                f"could be a decimal fraction or have a thousands separator, because other "
                f"numbers here use {mark!r} for decimals: use one decimal mark in the whole file"
            )
        text = re.sub(r"[.,' ]", "", whole) + (mark + fraction if fraction else "")
    if other in text:
        raise ValueError(f"is not a number like the others here, which use {mark!r} for decimals")
    text = text.replace(",", ".")
    try:
        float(text)
    except ValueError:
        raise ValueError("is not a number") from None
    return text


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date or a time of day, even an invalid one."""
    return bool(re.search(r"\d[:/]\d|\d-\d+-\d|^\s*\d\d?\.\d\d?\.\d{4}\b", cell))


def date_ns(cell: str, order: str = "") -> int | None:
    """Parse a date, a time of day or both, as nanoseconds since 1970. Return None if missing.

    The time is UTC unless it names a zone. ``order`` is dmy or mdy, for a date that ends with its
    year.
    """
    text = clean_cell(cell)
    if text.lower() in _MISSING or text.lower() == "nan":
        return None
    if not (date := _DATE.fullmatch(text)):
        raise ValueError("is not a date and time in the form 2024-12-31T23:59:59.123")
    first, mark, middle, last, *clock, fraction, millis, sign, zone_h, zone_min = date.groups("")
    order = "ymd" if len(first) == 4 else order or "dmy" * (mark == ".")
    if first and not order:
        raise AmbiguousDateError(
            "is a date in which the day and the month could be in either order"
        )
    parts = dict(zip(order, (first, middle, last), strict=False)) if first else {}
    year, month, day = (int(parts.get(k, d)) for k, d in zip("ymd", (1970, 1, 1), strict=True))
    hour, minute, second = (int(part or 0) for part in clock)
    try:
        start = datetime(year + 2000 * (year < 100), month, day, hour, minute)
    except ValueError:
        raise ValueError("is not a date that exists") from None
    zone_s = 3600 * int(zone_h or 0) + 60 * int(zone_min or 0)
    seconds = calendar.timegm(start.timetuple()) + second + (zone_s if sign == "-" else -zone_s)
    stamp_ns = seconds * SECOND_NS + int((fraction or millis)[:9].ljust(9, "0"))
    return stamp_ns if abs(stamp_ns) < MAX_STAMP_NS else None


def leap_ns(stamp_ns: int) -> int:
    """How far GPS time is ahead of UTC at this Unix time."""
    return SECOND_NS * next((s for since, s in _LEAP_SECONDS if stamp_ns >= since * SECOND_NS), 0)


def number_ns(text: str, unit_ns: float) -> int | None:
    """Convert a number to exact nanoseconds. Return None if it is not finite or exceeds 64 bits."""
    stamp_ns = float(text) * unit_ns
    if math.fabs(stamp_ns) < _EXACT_IN_A_FLOAT_NS:
        return round(stamp_ns)
    fits = math.fabs(stamp_ns) < MAX_STAMP_NS
    return round(Decimal(text) * Decimal(unit_ns)) if fits else None
