"""The declaration of a parameter, and the validation of its values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from .errors import InputError
from .geometry.axes import is_axes

Value = bool | float | str | tuple[float, ...]
AUTO = "auto"
OFFSET_M, DELAY_S, ANGLE_RAD = (-100.0, 100.0), (-1.0, 5.0), (-6.2832, 6.2832)
"""The limits that all lever arms, delays and angles share. They only reject absurd values."""


@dataclass(frozen=True)
class Parameter:
    """A parameter has the type of its default. One whose default is "auto" also takes numbers."""

    name: str
    default: Value
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    """The inclusive range of a number, or of each number in a list."""
    choices: tuple[str, ...] = ()
    length: int = 0
    """The length of a list of numbers, or 0 if the parameter is not a list."""
    live: bool = False
    """Whether it can be changed while the node is running."""
    is_axes: bool = False

    @property
    def expectation(self) -> str:
        """The accepted values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if isinstance(self.default, bool):
            return "true or false"
        if self.limits is None:
            return (
                'x, y and z in some order, with signs, as in "x -z y"' if self.is_axes else "text"
            )
        numbers = f"a list of {self.length} numbers" if self.length else "a number"
        text = f"{numbers} from {self.limits[0]:g} to {self.limits[1]:g} {self.unit}".rstrip()
        return f"{text}, or {AUTO}" if self.default == AUTO else text

    def checked(self, value: object) -> Value:
        """Returns ``value`` in this parameter's type, or raises InputError. Text is parsed."""
        result = self._converted(value.strip() if isinstance(value, str) else value)
        if result is None:
            raise InputError(f"{self.name} is {value!r:.80}, but must be {self.expectation}")
        return result

    def _converted(self, value: object) -> Value | None:
        word = value.lower() if isinstance(value, str) else None
        if self.choices:
            return word if word in self.choices else None
        if isinstance(self.default, bool):
            return value if isinstance(value, bool) else _SWITCHES.get(word or "")
        if self.is_axes:
            axes = " ".join((word or "").replace(",", " ").replace("+", "").split())
            return axes if is_axes(axes) else None
        if self.limits is None:
            return value if isinstance(value, str) else None
        if word == AUTO == self.default:
            return AUTO
        if not self.length:
            return _number(value, self.limits)
        items = as_list(value)
        numbers = tuple(n for item in items if (n := _number(item, self.limits)) is not None)
        return numbers if len(numbers) == len(items) == self.length else None


_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def as_list(value: object) -> Sequence[object]:
    """The items of a sequence, or of text such as "[1, 2]". Any other value has no items."""
    if isinstance(value, str):
        return value.strip().strip("[]()").split(",")
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else ()


def _number(value: object, limits: tuple[float, float]) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and limits[0] <= number <= limits[1] else None
