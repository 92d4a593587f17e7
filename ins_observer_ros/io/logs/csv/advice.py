"""For a sensor whose columns were not found: the closest file, and the flags to try on it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....sensors.common.columns import ORIENTATION, TIME, Column, squash
from .assignments import ABSENT, COLUMNS, flag
from .guesses import LIKELY, Guess, Guesser
from .header import Header, header_by_shape, is_in_doubt
from .headings import Match, stated_unit
from .table import Spelling
from .times import LEAST_ADVANCING_SHARE, TimeFinder

_MOST_FILES, _MOST_HEADINGS = 30, 40
_NOUNS = {"gx": "gyro", "ax": "accelerometer", "lat": "fixes", "t": "time"}
_FILE_WORDS: dict[str, tuple[str, ...]] = {
    "gx": ("imu", "gyr"),
    "ax": ("imu", "acc"),
    "lat": ("gps", "gnss", "fix", "loc"),
}
_FILE_WORDS |= {"speed": ("wheel", "speed", "odom", "encoder")}
_NO_POSITION = re.compile("acc|gyr|mag|grav|quat|orient|euler|rot|vel")
_GROUPS = {
    "imu": (
        COLUMNS["imu"][3:],
        COLUMNS["imu"][:3],
    ),  # gravity tells more than rates, so it is first
    "gnss": (COLUMNS["gnss"][:2], COLUMNS["gnss"][2:3]),
}


@dataclass
class Part:
    """What one file has of some columns that belong together."""

    file: Path
    kind: str
    columns: tuple[Column, ...]
    known: dict[str, str] = field(default_factory=dict)
    """The heading of each column that was recognised."""
    guessed: dict[str, str] = field(default_factory=dict)
    """For each of the others, what to say in its flag; empty if nothing fits."""
    is_doubtful: bool = False
    """Whether the names were all recognised, so that any guess is only a correction."""
    score: float = 0.0


class Adviser:
    def __init__(
        self,
        files: Sequence[Path],
        name: Callable[[Path], str],
        spelling: Callable[[Path, str], Spelling],
    ) -> None:
        self._name, self._spelling = name, spelling
        self._is_alone = len(files) == 1
        self._guessers: dict[Path, Guesser] = {}
        self._times: dict[Path, Guess | None] = {}
        self._taken: dict[Path, set[int]] = {}

    def closest(self, kind: str, files: Sequence[Path]) -> list[Part]:
        """The best file for each group of the sensor's columns. They may differ for an IMU."""
        required = tuple(column for column in COLUMNS[kind] if column.required)
        groups = _GROUPS.get(kind) or (required[:3], required[3:])
        tables = [file for file in files[:_MOST_FILES] if header_by_shape(file)]
        parts: list[Part] = []
        for group in filter(None, groups):
            if parts and kind != "imu":
                tables = [parts[0].file]
            found = [self._part(file, kind, group, parts) for file in tables]
            if found:
                part, places = max(found, key=lambda each: each[0].score)
                self._taken[part.file] |= places
                parts.append(part)
        return parts

    def describe(self, parts: Sequence[Part]) -> str:
        """Sentences that end with the flags."""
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
                    flags.append(flag(part.kind * (name != "t"), name, given or "HEADER", scope))
        if not flags:
            return " ".join(sentences)
        blanks = {"HEADER": "a column's name or number", "RATE": "the number of rows per second"}
        notes = [f", with {k} replaced by {v}" for k, v in blanks.items() if k in "".join(flags)]
        lead = f"Check the order of the axes and the units, and try{''.join(notes)}:"
        return " ".join([*sentences, lead, *flags])

    def _sentence(self, file: Path, parts: list[Part]) -> str:
        headings = self._header(file).layout.headings
        known = [
            name if squash(heading) == name else f"{name} ({heading!r:.40})"
            for part in parts
            for name, heading in part.known.items()
        ]
        missing = [
            ", ".join(part.guessed) + (f" (the {noun})" if noun else "")
            for part in parts
            if part.guessed and not part.is_doubtful
            for noun in [_NOUNS.get(part.columns[0].names[0])]
        ]
        text = f"{self._name(file)} comes closest."
        if not any(headings):
            text += f" It has {len(headings)} columns and no header, so number them from 1."
        text += f" Recognised in it: {', '.join(known)}." * bool(known)
        text += f" Missing: {', '.join(missing)}." * bool(missing)
        doubtful = [name for part in parts if part.is_doubtful for name in part.guessed]
        text += f" The values suggest that {', '.join(doubtful)} also need a flag." * bool(doubtful)
        if any(headings) and not all(given for part in parts for given in part.guessed.values()):
            text += f" Its columns: {', '.join(f'{h:.40}' for h in headings[:_MOST_HEADINGS])}."
        return text

    def _header(self, file: Path) -> Header:
        shaped = header_by_shape(file, (TIME, *COLUMNS["imu"], *COLUMNS["gnss"]))
        assert shaped
        return shaped[0]

    def _located(self, file: Path, kind: str) -> dict[str, list[Match]]:
        """By name, what reading the file for this sensor finds."""
        columns = tuple(map(self._spelling(file, kind), COLUMNS[kind]))
        shaped = header_by_shape(file, columns)
        assert shaped
        pairs = zip(columns, shaped[1], strict=True)
        return {c.names[0]: found for c, found in pairs if found and not is_in_doubt(c, found)}

    def _guesser(self, file: Path) -> Guesser:
        if file not in self._guessers:
            self._guessers[file] = guesser = Guesser(file, self._header(file))
            known = (self._located(file, kind).values() for kind in ("imu", "gnss", "mag"))
            self._taken[file] = {found[0].place for each in known for found in each}
            shaped = header_by_shape(file, ORIENTATION)
            self._taken[file] |= {
                found[0].place for found in (shaped[1] if shaped else ()) if found
            }
            self._times[file] = time = guesser.guess(["t"], self._taken[file])
            self._taken[file] |= {*time.places} if time else set()
        return self._guessers[file]

    def _part(
        self, file: Path, kind: str, group: tuple[Column, ...], earlier: list[Part]
    ) -> tuple[Part, set[int]]:
        """With the places that it takes."""
        guesser, part = self._guesser(file), Part(file, kind, group)
        if any(self._spelling(file, kind)(column).given == ABSENT for column in group):
            return part, set()
        names, headings = [c.names[0] for c in group], self._header(file).layout.headings
        known = {
            name: found[0] for name, found in self._located(file, kind).items() if name in names
        }
        places = tuple(match.place for match in known.values())
        taken = self._taken[file] - {*places}
        fix = guesser.guess(["lat"], taken) if kind == "imu" and not any(headings) else None
        if fix and fix.score >= LIKELY:
            taken |= {*fix.places}
        guess = guesser.guess(names, taken, places)
        if guess and 0 < len(known) < len(group):
            pairs = zip(names, guess.places, strict=True)
            guess = guess if all(known[n].place == at for n, at in pairs if n in known) else None
        # A usual name does not say that the unit is ours, or that gravity is in the values.
        is_settled = names[0] not in ("gx", "ax", "lat") or any(
            m.rank < 0 or m.unit for m in known.values()
        )
        if guess and len(known) == len(group) and not is_settled:
            known = known if guess[1:] == (places, "") or guess.score < LIKELY else {}
        if (
            kind == "position"
            and file.stem.lower() != kind
            and all(m.rank >= 0 for m in known.values())
        ):
            # A bare x, y and z are only taken when they are given.
            is_plausible = len(known) == 3 and not _NO_POSITION.search(file.stem.lower())
            guess, known, places = Guess(LIKELY, places) if is_plausible else guess, {}, ()
        for k, column in enumerate(group):
            if match := known.get(names[k]):
                part.known[names[k]] = _source(headings, match.place)
            else:
                part.guessed[names[k]] = _given(headings, column, guess, k) if guess else ""
        if names == ["alt"] and not guess:  # a fix does without
            part.guessed.clear()
        part.is_doubtful = len(places) == len(group)
        part.score = (guess.score if guess else 0.0) + 2.0 * len(places)
        part.score += any(word in file.stem.lower() for word in _FILE_WORDS.get(names[0], ()))
        part.score += 0.5 * any(other.file == file for other in earlier)
        return part, set(guess.places if guess and part.guessed else places)

    def _time(self, file: Path, kind: str) -> Part:
        guesser, header, part = self._guesser(file), self._header(file), Part(file, kind, (TIME,))
        headings = header.layout.headings
        finder = TimeFinder(header, guesser.first_rows, guesser.mark)
        given = finder.given(self._spelling(file, kind)(TIME))
        choices = [given] if given else finder.best(kind, is_shared=self._is_alone)
        choices = [each for each in choices if each.advancing_share >= LEAST_ADVANCING_SHARE]
        if len(choices) == 1:
            part.known["t"] = _source(headings, choices[0].terms[0].places[0])
            return part
        places = {choice.terms[0].places[0] for choice in choices}
        others = set(range(len(headings))) - places
        guess = guesser.guess(["t"], others) if places else self._times[file]
        place = guess.places[0] if guess else min(places, default=None)
        by_rows = f"row:{guesser.rows_per_second() or 'RATE'}Hz"
        part.guessed["t"] = by_rows if place is None else _source(headings, place)
        return part


def is_likely(parts: Sequence[Part]) -> bool:
    """Whether a file seems to hold the first of these."""
    return bool(parts) and parts[0].score >= LIKELY and all(parts[0].guessed.values())


def _source(headings: list[str], place: int) -> str:
    """The heading, or the column's number where that would not single it out."""
    heading = headings[place] if place >= 0 else "row"
    is_usable = squash(heading) and heading.isprintable() and len(heading) < 80
    return heading if is_usable and Counter(headings)[heading] <= 1 else str(place + 1)


def _given(headings: list[str], column: Column, guess: Guess, index: int) -> str:
    place = guess.places[index]
    stated = stated_unit(headings[place], column)
    unit = "" if stated in column.units else guess.unit or "1" * bool(stated)
    return _source(headings, place) + (f":{unit}" if unit else "")
