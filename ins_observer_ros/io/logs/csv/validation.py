"""Checks that the files found are a usable recording, and explains what is missing if not."""

import difflib
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median

from ....errors import InputError
from ....sensors.common.columns import TIME
from ..log import printable
from .advice import ColumnGroup, FlagAdviser, is_likely
from .assignments import ColumnAssignment, ColumnAssignments
from .guesses import angle_unit
from .header import header_by_shape
from .search import DEAD_RECKONING_KINDS, FileSearch
from .source import Warn

_IMU_COLUMNS = "t,gx,gy,gz,ax,ay,az"
_MIN_GRAVITY = 0.7  # empirical: safely below gravity both in m/s² and in g


def check_inputs(found: FileSearch, assignments: ColumnAssignments, warn: Warn) -> None:
    """Raise one error that lists everything missing, so that one set of flags can correct it."""
    adviser = FlagAdviser(found.files, found.name, found.spelling)

    def closest(kind: str) -> list[ColumnGroup]:
        path = found.paths.get(kind)
        return adviser.closest(kind, [path] if path else found.unnamed)

    missing = {kind: (str(error), closest(kind)) for kind, error in found.problems.items()}
    can_dead_reckon = any(
        kind in DEAD_RECKONING_KINDS for kind in (*missing, *(aid.kind for aid in found.aids))
    )
    if "imu" not in missing and not (found.imu and {"gx", "ax"} <= {*found.imu.names}):
        # Running without the IMU would hide that its columns exist but were not recognised.
        parts = closest("imu")
        is_there = found.wants_imu and any(
            part.guessed and not part.has_all_names and is_likely([part]) for part in parts
        )
        if is_there or not can_dead_reckon:
            remedy = ". To run without an IMU, use --set imu.topic=''" * (
                can_dead_reckon and not found.imu
            )
            missing = {"imu": (_missing_imu_message(found) + remedy, parts), **missing}
    if not found.fix_path:
        parts = closest("gnss")
        if not can_dead_reckon:
            others = (parts, closest("position"), closest("wheel"))
            parts = next(filter(is_likely, others), [])
        if is_likely(parts) and can_dead_reckon and not missing:
            warn(f"no fixes were recognised. {adviser.describe(parts)}")
        elif is_likely(parts) or not (can_dead_reckon or found.aids):
            missing["gnss"] = _missing_fixes_message(found.path), parts
    for kind, suspicion in _suspicious_values(found):
        parts = [] if missing else closest(kind)
        if any(part.guessed for part in parts):
            warn(f"{suspicion}. {adviser.describe(parts)}")
        elif parts and "altitude" in suspicion:
            warn(f"{suspicion}.")

    for source in filter(None, (found.imu, found.fixes, *found.aids)):
        for part in source.parts:
            assignments.mark_used(part.path, part.kind, part.given)
    for each in assignments.unused:
        _check_exists(each, found)
        if not missing:
            raise InputError(
                f"--column {each.text!r} is not used: give every column that its sensor needs. "
                "If several files have this column, also give the file, as in FILE:NAME=HEADER"
            )
    if missing:
        problems = "; ".join(
            dict.fromkeys(
                f"{parts[0].file} has no column that was recognised as the time"
                if parts and kind not in found.problems and not any(p.guessed for p in parts)
                else problem
                for kind, (problem, parts) in missing.items()
            )
        )
        advice = adviser.describe([part for _, parts in missing.values() for part in parts])
        if not found.path.is_dir() and not all(is_likely(parts) for _, parts in missing.values()):
            problems += f". If it is only a part of a recording, give its folder, {found.root}"
        raise InputError(printable(f"{problems}. {advice}" if advice else problems))


def _suspicious_values(found: FileSearch) -> Iterator[tuple[str, str]]:
    """Yield a sensor kind and a message where the values do not fit the columns' standard names."""
    if (imu := found.imu) and imu.names[3:6] == ["ax", "ay", "az"]:
        sizes = [math.hypot(*values[3:6]) for _, values in islice(imu.rows(), 100)]
        if any(sizes) and median(sizes) < _MIN_GRAVITY:
            yield "imu", f"the accelerations in {found.name(imu.path)} do not include gravity"
    if (fixes := found.fixes) and fixes.kind == "gnss" and fixes.format == "CSV":
        positions = (values[:2] for _, values in islice(fixes.rows(), 100))
        if angle_unit(*next((p for p in positions if abs(p[0]) > 0.0), (0.0, 0.0))):
            yield "gnss", f"the fixes in {found.name(fixes.path)} do not seem to be in degrees"
        elif "alt" not in fixes.parts[0].names:
            yield "gnss", f"{found.name(fixes.path)} has no column for the altitude"


def _missing_imu_message(found: FileSearch) -> str:
    if found.imu:
        remedy = "If the others were not recorded, use --column NAME=none for each of them"
        return f"{found.imu.path} has only some of the IMU's columns. {remedy}"
    if not found.wants_imu:
        return f"imu.topic is empty, and {found.path} has no wheels or odometry to use instead"
    if found.path.is_dir():
        return f"{found.path} has no imu.csv, and no other file with its columns ({_IMU_COLUMNS})"
    return f"{found.path} does not have all of the IMU's columns"


def _missing_fixes_message(path: Path) -> str:
    if path.is_dir():
        return (
            f"{path} has no gnss.csv (t,lat,lon,alt) or position.csv (t,x,y,z), "
            "no other file with these columns, and no wheels or odometry for dead reckoning"
        )
    return f"{path} has no fixes (lat,lon,alt or x,y,z), and no wheels or odometry"


def _check_exists(assignment: ColumnAssignment, found: FileSearch) -> None:
    sought = (TIME._replace(names=(assignment.name,), given=assignment.given),)
    files = [file for file in found.files if assignment.is_for(file) or not assignment.file]
    headers = [shaped[0] for file in files if (shaped := header_by_shape(file, sought))]
    if not headers:
        raise InputError(f"--column {assignment.text!r}: {found.path} has no such table")
    if not any(header.headings.given(*sought) for header in headers):
        headings = [text for header in headers for text in header.layout.headings if text]
        nearest = difflib.get_close_matches(assignment.given, headings, 1, 0.0)
        remedy = (
            f"the nearest is {nearest[0]!r:.80}" if nearest else "give its number, starting at 1"
        )
        raise InputError(f"--column {assignment.text!r}: there is no such column; {remedy}")
