"""Xsens exports. Their headings state no units, and those differ between the products."""

import re
from itertools import pairwise
from pathlib import Path
from statistics import median

from .header import header_by_shape
from .lines import first_lines, split_row

_LONGEST_MT_STEP = 2500
"""MT devices count at 10 kHz, so this is 4 Hz. A DOT counts at 1 MHz and samples at 120 Hz."""
_FIELD_TESLA = 5e-5
"""The magnetometer is calibrated to read 1 in the Earth's field."""


def xsens_columns(path: Path) -> dict[str, str]:
    """By our name, what ``--column`` would have to say. Empty for any other file."""
    lines = first_lines(path)
    if not re.search(r"Counter|SampleTimeFine", text := "".join(lines)) or "Gyr_X" not in text:
        return {}
    if not (shaped := header_by_shape(path)):
        return {}
    start, delimiter, headings = shaped[0].layout
    rows = [
        dict(zip(headings, map(str.strip, split_row([line], delimiter)), strict=False))
        for line in lines[start : start + 20]
    ]
    ticks = [
        int(t) for row in rows if re.fullmatch(r"[0-9]{1,10}", t := row.get("SampleTimeFine", ""))
    ]
    steps = [b - a for a, b in pairwise(ticks) if b > a]
    is_dot = bool(steps) and median(steps) > _LONGEST_MT_STEP
    given = {f"g{a}": f"Gyr_{a.upper()}:{'deg/s' if is_dot else 'rad/s'}" for a in "xyz"}
    given |= {f"m{a}": f"Mag_{a.upper()}:{_FIELD_TESLA}" for a in "xyz"}
    rate = re.search(r"(?:Update|Sample|Output) ?Rate\W*(\d+(?:\.\d+)?) ?Hz", text, re.IGNORECASE)
    if not is_dot and len({row.get("UTC_Nano") or None for row in rows} - {None, "0"}) > 1:
        given["t"] = "UTC_Second"
    elif steps:
        given["t"] = "SampleTimeFine:" + ("us" if is_dot else "100us")
    elif rate and (counter := next((h for h in headings if h.endswith("Counter")), None)):
        given["t"] = f"{counter}:{rate[1]}Hz"
    # Other programs borrow these headings, and have a time and units of their own.
    return given if "t" in given else {}
