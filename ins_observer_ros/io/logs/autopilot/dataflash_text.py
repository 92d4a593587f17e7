"""Reads ArduPilot messages from text: a ground station's ``.log``, or ``mavlogdump`` output."""

import heapq
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ....config.text_file import open_text
from ....errors import InputError
from ..csv.lines import MAX_LINE_CHARACTERS, TableLayout
from ..csv.search import text_files
from ..csv.source import Warn
from .exports import export_header, export_rows

_FMT_LINE = re.compile(r"FMT, ?\d+, ?\d+, ?\w+, ?\w+,")
_DUMPED = re.compile(r"[-\d]+ [\d:.]+: (\w+) \{(.*)\}\s*")
_DUMPED_JSON = re.compile(r'\{"meta": ?\{"type": ?"\w+"')
_CLOCKS = ("TimeUS", "T", "TimeMS")
_TEXT_FIELDS = ("Name", "Message")
_INSTANCES = ("I", "Instance", "C")
_KINDS = {"GyrX": "IMU", "GCrs": "GPS", "HAcc": "GPA", "hAcc": "UBX3", "MagX": "MAG"}
_KINDS |= {"Press": "BARO", "DesRoll": "ATT", "RelHomeAlt": "POS", "GX": "XKF1"}
"""Identifies the kind of message in a table by a column that only this kind has."""
_USED = re.compile(r"(IMU|GPS|GPA|UBX|MAG|BARO?|ATT|POS|[XNE]KF|PARM|MSG)\d?")

TextMessage = tuple[str, dict[str, Any]]


def is_dataflash_text(lines: list[str]) -> bool:
    forms = (_FMT_LINE, _DUMPED, _DUMPED_JSON)
    return any(form.match(line) for line in lines[:20] for form in forms)


def is_telemetry_text(lines: list[str]) -> bool:
    """Return whether the lines are ``mavlogdump`` output for a ``.tlog``."""
    return any(
        re.search(r'(: |"type": "|,)(HEARTBEAT|RAW_IMU)( \{|"|\.xacc)', line) for line in lines
    )


def is_ardupilot_imu(header: TableLayout) -> bool:
    return "GyrX" in header.headings and header.headings[1] in ("TimeUS", "TimeMS")


class DataflashText:
    """Has the same interface as ``Dataflash``. Values are in the units that pymavlink gives."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self.progress, self.skipped_bytes = 0.0, 0
        self.fields: dict[str, dict[str, str]] = {}
        self.counts = Counter[str]()
        self.counts = Counter(name for name, _ in self._named())

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, Any]]:
        return ((name, SimpleNamespace(**v)) for name, v in self._named() if name in names)

    def _records(self) -> Iterator[TextMessage | None]:
        """Yield each message, or None for a damaged line."""
        raise NotImplementedError

    def _named(self) -> Iterator[TextMessage]:
        damaged = 0
        for record in self._records():
            if record and (named := self._check_and_register(*record)):
                yield named
            else:
                damaged += 1
                self._warn(f"{self._path.name} is damaged: {damaged} lines are left out", "lines")
        self.progress = 1.0

    def _check_and_register(self, kind: str, texts: dict[str, Any]) -> TextMessage | None:
        if not _USED.fullmatch(kind):
            return kind, {}
        try:
            values = {k: str(v) if k in _TEXT_FIELDS else _number(v) for k, v in texts.items()}
        except (ValueError, TypeError, OverflowError):
            return None
        fields = {name: "Q" if name in _CLOCKS else "f" for name in values}
        if self.fields.setdefault(kind, fields) != fields:
            return None
        time = values.get("TimeUS", values.get("T" if kind.startswith("GPS") else "TimeMS", 0.0))
        if not 0.0 <= float(time) < 9e12:
            return None
        second = [*values][1:2]
        if second and second[0] in _INSTANCES:
            kind += f"[{values[second[0]]:g}]"
        return kind, values


class DataflashLines(DataflashText):
    """One file, with a message on each line."""

    def _records(self) -> Iterator[TextMessage | None]:
        columns: dict[str, list[str]] = {}
        size = max(self._path.stat().st_size, 1)
        with open_text(self._path) as file:
            for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS), "")):
                if not number % 1024:
                    self.progress = file.buffer.tell() / size
                if dumped := _DUMPED.fullmatch(line):
                    pairs = (pair.partition(" : ") for pair in re.split(r", (?=\w+ : )", dumped[2]))
                    yield dumped[1], {name: value for name, _, value in pairs}
                elif line.startswith("{"):
                    yield _from_json(line)
                elif line.strip():
                    yield _from_cells(line, columns)


class DataflashTables(DataflashText):
    """A folder with one table for each kind of message. The files may have any names."""

    def _records(self) -> Iterator[TextMessage | None]:
        tables: dict[str, tuple[Path, TableLayout]] = {}
        for file in text_files(self._path):
            header = export_header(file)
            if header and (
                kind := next((k for c, k in _KINDS.items() if c in header.headings), "")
            ):
                # In logs without instance fields, only the file name distinguishes IMU2 from IMU.
                numbered = re.search(rf"{kind[:3]}([23])\b", file.stem.upper().replace("_", " "))
                kind = kind[:3] + numbered[1] if numbered else kind
                if kind in tables:
                    both = f"{tables[kind][0].name} and {file.name}"
                    raise InputError(
                        f"{self._path} has two files with {kind} messages, {both}: remove one"
                    )
                tables[kind] = file, header
        # At equal times a fix comes first, then its accuracy, then the IMU.
        order = sorted(tables, key=lambda kind: (kind[:3] != "GPS", kind[:3] == "IMU"))
        merged = heapq.merge(*(self._table(k, *tables[k]) for k in order), key=lambda row: row[0])
        total = self.counts.total() or 1
        for done, (_, record) in enumerate(merged):
            self.progress = done / total
            yield record

    def _table(
        self, kind: str, file: Path, header: TableLayout
    ) -> Iterator[tuple[float, TextMessage]]:
        for time_s, *values in export_rows(file, header, self._warn):
            row = dict(zip(header.headings[1:], values, strict=True))
            time_ms = row.get("T" if kind.startswith("GPS") else "TimeMS", 1e3 * time_s)
            yield row.get("TimeUS", 1e3 * time_ms), (kind, row)


def _from_cells(line: str, columns: dict[str, list[str]]) -> TextMessage | None:
    kind, *cells = (cell.strip() for cell in line.split(","))
    if kind == "FMT" and len(cells) > 4:
        columns[cells[2]] = cells[4:]
        return kind, {}
    if kind not in columns:
        return None
    names = columns[kind]
    # The text itself may contain commas.
    if names[-1] in _TEXT_FIELDS:
        cells[len(names) - 1 :] = [", ".join(cells[len(names) - 1 :])]
    is_whole = len(cells) == len(names) and line.endswith("\n")
    return (
        (kind, dict(zip(names, cells, strict=False)))
        if is_whole or not _USED.fullmatch(kind)
        else None
    )


def _from_json(line: str) -> TextMessage | None:
    try:
        message = json.loads(line)
        return str(message["meta"]["type"]), dict(message["data"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def _number(value: Any) -> float:
    return math.nan if value in (None, "", "qnan") else float(value)
