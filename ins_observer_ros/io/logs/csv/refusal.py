"""Whether the files that were found make a recording, and what to tell the user if not."""

import difflib
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median

from ....errors import InputError
from ....sensors.common.columns import TIME
from ..log import printable
from .advice import Adviser, Part, is_likely
from .assignments import Assignment, Assignments
from .guesses import angle_unit
from .header import header_by_shape
from .search import DRIVING, Search
from .source import Warn

_IMU_COLUMNS = "t,gx,gy,gz,ax,ay,az"
_LEAST_GRAVITY = 0.7  # in m/s² or in g


def review(found: Search, assignments: Assignments, warn: Warn) -> None:
    """Raises one error for everything that is missing, so that one set of flags mends it all."""
    adviser = Adviser(found.files, found.name, found.spelling)

    def closest(kind: str) -> list[Part]:
        path = found.paths.get(kind)
        return adviser.closest(kind, [path] if path else found.unnamed)

    lacks = {kind: (str(error), closest(kind)) for kind, error in found.problems.items()}
    can_reckon = any(kind in DRIVING for kind in (*lacks, *(aid.kind for aid in found.aids)))
    if "imu" not in lacks and not (found.imu and {"gx", "ax"} <= {*found.imu.names}):
        # A run without the IMU would hide that its columns were only not recognised.
        parts = closest("imu")
        is_there = found.wants_imu and any(
            part.guessed and not part.is_doubtful and is_likely([part]) for part in parts
        )
        if is_there or not can_reckon:
            cure = ". To run without an IMU, use --set imu.topic=''" * (
                can_reckon and not found.imu
            )
            lacks = {"imu": (_lack_of_imu(found) + cure, parts), **lacks}
    if not found.fix_path:
        parts = closest("gnss")
        if not can_reckon:
            others = (parts, closest("position"), closest("wheel"))
            parts = next(filter(is_likely, others), [])
        if is_likely(parts) and can_reckon and not lacks:
            warn(f"no fixes were recognised. {adviser.describe(parts)}")
        elif is_likely(parts) or not (can_reckon or found.aids):
            lacks["gnss"] = _lack_of_fixes(found.path), parts
    for kind, doubt in _doubts(found):
        parts = [] if lacks else closest(kind)
        if any(part.guessed for part in parts):
            warn(f"{doubt}. {adviser.describe(parts)}")
        elif parts and "altitude" in doubt:
            warn(f"{doubt}.")

    for source in filter(None, (found.imu, found.fixes, *found.aids)):
        for part in source.parts:
            assignments.mark_used(part.path, part.kind, part.given)
    for each in assignments.unused:
        _check_exists(each, found)
        if not lacks:
            raise InputError(
                f"--column {each.text!r} is not used: give every column that its sensor needs. "
                "If several files have this column, also give the file, as in FILE:NAME=HEADER"
            )
    if lacks:
        problems = "; ".join(
            dict.fromkeys(
                f"{parts[0].file} has no column that was recognised as the time"
                if parts and kind not in found.problems and not any(p.guessed for p in parts)
                else problem
                for kind, (problem, parts) in lacks.items()
            )
        )
        advice = adviser.describe([part for _, parts in lacks.values() for part in parts])
        if not found.path.is_dir() and not all(is_likely(parts) for _, parts in lacks.values()):
            problems += f". If it is only a part of a recording, give its folder, {found.root}"
        raise InputError(printable(f"{problems}. {advice}" if advice else problems))


def _doubts(found: Search) -> Iterator[tuple[str, str]]:
    """By kind: what suggests that a column with a usual name is not what it seems."""
    if (imu := found.imu) and imu.names[3:6] == ["ax", "ay", "az"]:
        sizes = [math.hypot(*values[3:6]) for _, values in islice(imu.rows(), 100)]
        if any(sizes) and median(sizes) < _LEAST_GRAVITY:
            yield "imu", f"the accelerations in {found.name(imu.path)} do not include gravity"
    if (fixes := found.fixes) and fixes.kind == "gnss" and fixes.format == "CSV":
        places = (values[:2] for _, values in islice(fixes.rows(), 100))
        if angle_unit(*next((p for p in places if abs(p[0]) > 0.0), (0.0, 0.0))):
            yield "gnss", f"the fixes in {found.name(fixes.path)} do not seem to be in degrees"
        elif "alt" not in fixes.parts[0].names:
            yield "gnss", f"{found.name(fixes.path)} has no column for the altitude"


def _lack_of_imu(found: Search) -> str:
    if found.imu:
        cure = "If the others were not recorded, use --column NAME=none for each of them"
        return f"{found.imu.path} has only some of the IMU's columns. {cure}"
    if not found.wants_imu:
        return f"imu.topic is empty, and {found.path} has no wheels or odometry to use instead"
    if found.path.is_dir():
        return f"{found.path} has no imu.csv, and no other file with its columns ({_IMU_COLUMNS})"
    return f"{found.path} does not have all of the IMU's columns"


def _lack_of_fixes(path: Path) -> str:
    if path.is_dir():
        return (
            f"{path} has no gnss.csv (t,lat,lon,alt) or position.csv (t,x,y,z), "
            "no other file with these columns, and no wheels or odometry for dead reckoning"
        )
    return f"{path} has no fixes (lat,lon,alt or x,y,z), and no wheels or odometry"


def _check_exists(assignment: Assignment, found: Search) -> None:
    sought = (TIME._replace(names=(assignment.name,), given=assignment.given),)
    files = [file for file in found.files if assignment.is_for(file) or not assignment.file]
    headers = [shaped[0] for file in files if (shaped := header_by_shape(file, sought))]
    if not headers:
        raise InputError(f"--column {assignment.text!r}: {found.path} has no such table")
    if not any(header.headings.given(*sought) for header in headers):
        headings = [text for header in headers for text in header.layout.headings if text]
        nearest = difflib.get_close_matches(assignment.given, headings, 1, 0.0)
        cure = f"the nearest is {nearest[0]!r:.80}" if nearest else "give its number, starting at 1"
        raise InputError(f"--column {assignment.text!r}: there is no such column; {cure}")
