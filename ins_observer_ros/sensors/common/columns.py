"""Columns of text tables: their usual names, and the units that a heading may state."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import Vector


class Column(NamedTuple):
    """A column of a table. Its first name is the documented one.

    Names and units are spelt as ``squash`` returns them.
    """

    names: tuple[str, ...]
    units: dict[str, float]
    """The factor that converts each unit to the one that is used internally."""
    required: bool = True
    may_be_text: bool = False
    """Whether a column of this name may hold something else. If so, bad values are ignored."""
    given: str = ""
    """The column that the user chose, which is the text after the equals sign of ``--column``."""


@lru_cache(maxsize=8192)
def words(text: str) -> tuple[str, ...]:
    """Splits at separators and capitals, in lower case: "gyroX (°/s)" gives gyro, x, deg, s."""
    text = unicodedata.normalize("NFKC", text.replace("°", "deg").replace("º", "deg"))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return tuple(re.findall(r"[^\W_]+", text.replace("\N{GREEK SMALL LETTER MU}", "u")))


def squash(text: str) -> str:
    """Keeps only letters and digits, in lower case: "Gyro X" is "gyrox", and "m/s²" is "ms2"."""
    return "".join(words(text))


def units(factors: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split()}


_DEGREE = math.pi / 180.0
RATE = units(
    {"rads rads1 radps radsec rps radianss radianssec": 1.0, "mrads": 1e-3, "rpm": math.tau / 60}
    | {"degs degs1 degps degsec dps degreess degreessec": _DEGREE, "mdps": 1e-3 * _DEGREE}
)
FORCE = units({"ms2 mss mps2 msec2": 1.0, "g": STANDARD_GRAVITY_MPS2, "mg": 9.80665e-3})
LENGTH = units({"m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001, "ft feet": 0.3048})
SPEED = units(
    {"ms ms1 mps msec": 1.0, "cms": 0.01, "mms": 0.001, "kmh kph": 1 / 3.6, "mph": 0.44704}
    | {"kn kt knots": 1852 / 3600}
)
ANGLE = units({"rad radian radians": 1.0, "deg degree degrees": _DEGREE})
DEGREES = {unit: factor / _DEGREE for unit, factor in ANGLE.items()} | {"dege7": 1e-7}
DEGREES["ddmm"] = 1.0  # These are degrees and minutes, which the table reader converts.
_NANOSECONDS = units(
    {"s sec secs second seconds": 1e9, "ms msec msecs millis millisecond milliseconds": 1e6}
    | {"us usec usecs micros microseconds": 1e3}
    | {"ns nsec nsecs nano nanos nanosec nanosecs nanoseconds": 1.0}
    | {"utc iso iso8601 unix epoch": 0.0}  # These words do not give a unit.
)


def column(names: str, factors: dict[str, float], required: bool = True) -> Column:
    return Column(tuple(names.split()), factors, required)


def axes(stems: str, factors: dict[str, float]) -> tuple[Column, ...]:
    def names(axis: str) -> list[str]:
        return [name for stem in stems.split() for name in (stem + axis, axis + stem)]

    return tuple(Column(tuple(names(axis)), factors) for axis in "xyz")


def deviations(*directions: str) -> tuple[Column, ...]:
    stems = ("sd", "std", "sigma", "stddev")
    spellings = (" ".join(s + a for s in stems for a in axis.split()) for axis in directions)
    return tuple(column(names, LENGTH, required=False) for names in spellings)


TIME = column("t headerstamp time timestamp stamp datetime ts utc seconds date", _NANOSECONDS)
_PLACE_STEMS = "p pos position point poseposition poseposeposition transformtranslation prsr"
PLACE = tuple(
    Column((a, *(stem + a for stem in _PLACE_STEMS.split()), f"{a}pos"), LENGTH) for a in "xyz"
)
ORIENTATION = tuple(
    column(f"q{a} quat{a} qrs{a} orientation{a} poseorientation{a} poseposeorientation{a}", {})
    for a in "xyzw"
)


def optional_vector(present: list[str], *names: str) -> Callable[[list[float]], Vector | None]:
    """Returns a function that reads three optional columns of a row, or None if they are empty."""
    x, y, z = (present.index(name) if name in present else None for name in names)
    if x is None and y is None:
        return lambda _: None
    if x is None or y is None:
        raise ValueError(f"has only one of the columns {names[0]} and {names[1]}")

    def pick(v: list[float]) -> Vector | None:
        if math.isnan(v[x]) and math.isnan(v[y]):
            return None
        return (v[x], v[y], math.nan if z is None else v[z])

    return pick
