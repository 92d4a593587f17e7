"""Recognises Xsens exports. Their headings give no units, and the units depend on the product."""

import math
import re
from itertools import pairwise
from pathlib import Path
from statistics import median

from ....sensors.common.columns import squash
from .cells import decimal_mark
from .header import header_by_shape
from .lines import first_lines, split_row
from .times import number_or_nan

_LONGEST_MT_STEP = 2500
"""Separates MT devices from DOTs by the step of SampleTimeFine.

MT devices count at 10 kHz, so this step is 4 Hz. A DOT counts at 1 MHz and samples at up to 120 Hz,
so its step is over 8000.
"""
_FIELD_TESLA = 5e-5
"""The magnetometer is calibrated to read 1 in the Earth's field, which is about 50 µT."""


def xsens_columns(path: Path) -> dict[str, str]:
    """Return the ``--column`` value for each column name, or nothing if this is not from Xsens."""
    lines = first_lines(path)
    text = "".join(lines)
    if not re.search("counter|sample.?time.?fine", text, re.IGNORECASE):
        return {}
    if not (shaped := header_by_shape(path)):
        return {}
    start, delimiter, headings = shaped[0].layout
    names = [*map(squash, headings)]
    if not {"gyrx", "accx"} <= {*names}:
        return {}
    rows = [split_row([line], delimiter) for line in lines[start : start + 20]]
    mark = decimal_mark(cell for row in rows for cell in row)

    def values(name: str) -> list[float]:
        cells = (dict(zip(names, row, strict=False)).get(name, "") for row in rows)
        return [*filter(math.isfinite, (number_or_nan(cell, mark) for cell in cells))]

    steps = [b - a for a, b in pairwise(values("sampletimefine")) if b > a]
    is_dot = bool(steps) and median(steps) > _LONGEST_MT_STEP
    given = {f"g{a}": f"Gyr_{a.upper()}:{'deg/s' if is_dot else 'rad/s'}" for a in "xyz"}
    given |= {f"m{a}": f"Mag_{a.upper()}:{_FIELD_TESLA}" for a in "xyz"}
    rate = re.search(r"(?:Update|Sample|Output) ?Rate\W*(\d+(?:\.\d+)?) ?Hz", text, re.IGNORECASE)
    if not is_dot and len({*values("utcnano")}) > 1:
        given["t"] = "UTC_Second"
    elif steps:
        given["t"] = "SampleTimeFine:" + ("us" if is_dot else "100us")
    elif rate and (counter := next((n for n in names if n.endswith("counter")), None)):
        given["t"] = f"{counter}:{rate[1]}Hz"
    # Other programs use the same headings, but with their own time and units.
    return given if "t" in given else {}
