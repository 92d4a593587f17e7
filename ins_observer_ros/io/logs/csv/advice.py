"""Suggests a file and ``--column`` flags for a sensor whose columns were not recognised."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....sensors.common.columns import ORIENTATION, TIME, Column, squash
from .assignments import ABSENT, COLUMNS, column_flag
from .guesses import LIKELY_SCORE, ColumnGuess, ColumnGuesser
from .header import Header, header_by_shape, is_ambiguous
from .headings import ColumnMatch, stated_unit
from .table import Spelling
from .times import MIN_ADVANCING_SHARE, TimeFinder

_MAX_FILES, _MAX_HEADINGS = 30, 40  # these only limit the cost and the length of the message
_NOUNS = {"gx": "gyro", "ax": "accelerometer", "lat": "fixes", "t": "time"}
_FILE_WORDS: dict[str, tuple[str, ...]] = {
    "gx": ("imu", "gyr"),
    "ax": ("imu", "acc"),
    "lat": ("gps", "gnss", "fix", "loc"),
}
_FILE_WORDS |= {"speed": ("wheel", "speed", "odom", "encoder")}
_NO_POSITION = re.compile("acc|gyr|mag|grav|quat|orient|euler|rot|vel")
_GROUPS = {
    # The accelerometer is first, because gravity makes it easier to identify than the gyro.
    "imu": (COLUMNS["imu"][3:], COLUMNS["imu"][:3]),
    "gnss": (COLUMNS["gnss"][:2], COLUMNS["gnss"][2:3]),
}


@dataclass
class ColumnGroup:
    """What was found in one file for a group of related columns, such as gx, gy and gz."""

    file: Path
    kind: str
    columns: tuple[Column, ...]
    known: dict[str, str] = field(default_factory=dict)
    """The heading of each column that was recognised."""
    guessed: dict[str, str] = field(default_factory=dict)
    """For each other column, the value to suggest in its flag. It is empty if nothing fits."""
    has_all_names: bool = False
    """Whether all names were recognised, so that any guess is only a correction."""
    score: float = 0.0


class FlagAdviser:
    def __init__(
        self,
        files: Sequence[Path],
        name: Callable[[Path], str],
        spelling: Callable[[Path, str], Spelling],
    ) -> None:
        self._name, self._spelling = name, spelling
        self._is_alone = len(files) == 1
        self._guessers: dict[Path, ColumnGuesser] = {}
        self._times: dict[Path, ColumnGuess | None] = {}
        self._taken: dict[Path, set[int]] = {}

    def closest(self, kind: str, files: Sequence[Path]) -> list[ColumnGroup]:
        """Find the best file for each group of the sensor's columns. An IMU may use two files."""
        required = tuple(column for column in COLUMNS[kind] if column.required)
        groups = _GROUPS.get(kind) or (required[:3], required[3:])
        tables = [file for file in files[:_MAX_FILES] if header_by_shape(file)]
        parts: list[ColumnGroup] = []
        for group in filter(None, groups):
            if parts and kind != "imu":
                tables = [parts[0].file]
            found = [self._part(file, kind, group, parts) for file in tables]
            if found:
                part, indices = max(found, key=lambda each: each[0].score)
                self._taken[part.file] |= indices
                parts.append(part)
        return parts

    def describe(self, parts: Sequence[ColumnGroup]) -> str:
        """Return sentences that describe the groups, followed by the flags to try."""
        sentences, flags = [], []
        for file in dict.fromkeys(part.file for part in parts):
            own = sorted(
                (p for p in parts if p.file == file), key=lambda p: p.columns[0].names[0] != "gx"
            )
            own.insert(0, self._time(file, own[0].kind))
            sentences.append(self._sentence(file, own))
            for part in own:
                for name, given in part.guessed.items():
                    scope = self._name(file) * (not self._is_alone)
                    flags.append(
                        column_flag(part.kind * (name != "t"), name, given or "HEADER", scope)
                    )
        if not flags:
            return " ".join(sentences)
        blanks = {"HEADER": "a column's name or number", "RATE": "the number of rows per second"}
        notes = [f", with {k} replaced by {v}" for k, v in blanks.items() if k in "".join(flags)]
        primary = f"Check the order of the axes and the units, and try{''.join(notes)}:"
        return " ".join([*sentences, primary, *flags])

    def _sentence(self, file: Path, parts: list[ColumnGroup]) -> str:
        headings = self._header(file).layout.headings
        known = [
            name if squash(heading) == name else f"{name} ({heading!r:.40})"
            for part in parts
            for name, heading in part.known.items()
        ]
        missing = [
            ", ".join(part.guessed) + (f" (the {noun})" if noun else "")
            for part in parts
            if part.guessed and not part.has_all_names
            for noun in [_NOUNS.get(part.columns[0].names[0])]
        ]
        text = f"{self._name(file)} comes closest."
        if not any(headings):
            text += f" It has {len(headings)} columns and no header, so number them from 1."
        text += f" Recognised in it: {', '.join(known)}." * bool(known)
        text += f" Missing: {', '.join(missing)}." * bool(missing)
        suspicious = [name for part in parts if part.has_all_names for name in part.guessed]
        text += f" The values suggest that {', '.join(suspicious)} also need a flag." * bool(
            suspicious
        )
        if any(headings) and not all(given for part in parts for given in part.guessed.values()):
            text += f" Its columns: {', '.join(f'{h:.40}' for h in headings[:_MAX_HEADINGS])}."
        return text

    def _header(self, file: Path) -> Header:
        shaped = header_by_shape(file, (TIME, *COLUMNS["imu"], *COLUMNS["gnss"]))
        assert shaped
        return shaped[0]

    def _located(self, file: Path, kind: str) -> dict[str, list[ColumnMatch]]:
        """Return the columns that the reader recognises in this file for this sensor, by name."""
        columns = tuple(map(self._spelling(file, kind), COLUMNS[kind]))
        shaped = header_by_shape(file, columns)
        assert shaped
        pairs = zip(columns, shaped[1], strict=True)
        return {c.names[0]: found for c, found in pairs if found and not is_ambiguous(c, found)}

    def _guesser(self, file: Path) -> ColumnGuesser:
        if file not in self._guessers:
            self._guessers[file] = guesser = ColumnGuesser(file, self._header(file))
            known = (self._located(file, kind).values() for kind in ("imu", "gnss", "mag"))
            self._taken[file] = {found[0].column_index for each in known for found in each}
            shaped = header_by_shape(file, ORIENTATION)
            self._taken[file] |= {
                found[0].column_index for found in (shaped[1] if shaped else ()) if found
            }
            self._times[file] = time = guesser.guess(["t"], self._taken[file])
            self._taken[file] |= {*time.column_indices} if time else set()
        return self._guessers[file]

    def _part(
        self, file: Path, kind: str, group: tuple[Column, ...], earlier: list[ColumnGroup]
    ) -> tuple[ColumnGroup, set[int]]:
        """Match a group of columns in one file. Also return the indices of the columns it uses."""
        guesser, part = self._guesser(file), ColumnGroup(file, kind, group)
        if any(self._spelling(file, kind)(column).given == ABSENT for column in group):
            return part, set()
        names, headings = [c.names[0] for c in group], self._header(file).layout.headings
        known = {
            name: found[0] for name, found in self._located(file, kind).items() if name in names
        }
        indices = tuple(match.column_index for match in known.values())
        taken = self._taken[file] - {*indices}
        fix = guesser.guess(["lat"], taken) if kind == "imu" and not any(headings) else None
        if fix and fix.score >= LIKELY_SCORE:
            taken |= {*fix.column_indices}
        guess = guesser.guess(names, taken, indices)
        if guess and 0 < len(known) < len(group):
            pairs = zip(names, guess.column_indices, strict=True)
            guess = (
                guess if all(known[n].column_index == at for n, at in pairs if n in known) else None
            )
        # A standard name does not prove that the unit is SI, or that the values include gravity.
        is_settled = names[0] not in ("gx", "ax", "lat") or any(
            m.rank < 0 or m.unit for m in known.values()
        )
        if guess and len(known) == len(group) and not is_settled:
            known = known if guess[1:] == (indices, "") or guess.score < LIKELY_SCORE else {}
        if (
            kind == "position"
            and file.stem.lower() != kind
            and all(m.rank >= 0 for m in known.values())
        ):
            # Columns named only x, y and z are not used without --column, so suggest the flags.
            is_plausible = len(known) == 3 and not _NO_POSITION.search(file.stem.lower())
            guess, known, indices = (
                ColumnGuess(LIKELY_SCORE, indices) if is_plausible else guess,
                {},
                (),
            )
        for k, column in enumerate(group):
            if match := known.get(names[k]):
                part.known[names[k]] = _source(headings, match.column_index)
            else:
                part.guessed[names[k]] = _given(headings, column, guess, k) if guess else ""
        # The altitude is optional.
        if names == ["alt"] and not guess:
            part.guessed.clear()
        part.has_all_names = len(indices) == len(group)
        part.score = (guess.score if guess else 0.0) + 2.0 * len(indices)
        part.score += any(word in file.stem.lower() for word in _FILE_WORDS.get(names[0], ()))
        part.score += 0.5 * any(other.file == file for other in earlier)
        return part, set(guess.column_indices if guess and part.guessed else indices)

    def _time(self, file: Path, kind: str) -> ColumnGroup:
        guesser, header, part = (
            self._guesser(file),
            self._header(file),
            ColumnGroup(file, kind, (TIME,)),
        )
        headings = header.layout.headings
        finder = TimeFinder(header, guesser.first_rows, guesser.mark)
        given = finder.given(self._spelling(file, kind)(TIME))
        choices = [given] if given else finder.best(kind, is_shared=self._is_alone)
        choices = [each for each in choices if each.advancing_share >= MIN_ADVANCING_SHARE]
        if len(choices) == 1:
            part.known["t"] = _source(headings, choices[0].terms[0].column_indices[0])
            return part
        indices = {choice.terms[0].column_indices[0] for choice in choices}
        others = set(range(len(headings))) - indices
        guess = guesser.guess(["t"], others) if indices else self._times[file]
        index = guess.column_indices[0] if guess else min(indices, default=None)
        by_rows = f"row:{guesser.rows_per_second() or 'RATE'}Hz"
        part.guessed["t"] = by_rows if index is None else _source(headings, index)
        return part


def is_likely(parts: Sequence[ColumnGroup]) -> bool:
    """Whether the first group of columns is probably in its file."""
    return bool(parts) and parts[0].score >= LIKELY_SCORE and all(parts[0].guessed.values())


def _source(headings: list[str], index: int) -> str:
    """Return the heading, or the column's number if the heading is unusable or not unique."""
    heading = headings[index] if index >= 0 else "row"
    is_usable = squash(heading) and heading.isprintable() and len(heading) < 80
    return heading if is_usable and Counter(headings)[heading] <= 1 else str(index + 1)


def _given(headings: list[str], column: Column, guess: ColumnGuess, axis: int) -> str:
    index = guess.column_indices[axis]
    stated = stated_unit(headings[index], column)
    unit = "" if stated in column.units else guess.unit or "1" * bool(stated)
    return _source(headings, index) + (f":{unit}" if unit else "")
