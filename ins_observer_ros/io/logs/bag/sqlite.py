"""Reads the sqlite3 files of ROS 2 bags, including truncated ones."""

import shutil
import sqlite3
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ....errors import InputError
from .storage import BagMessage, Topic, Warn, batched, warn_cut_short

_SMALLEST_ROW_BYTES = 64  # an estimate, which bounds the number of rows in a truncated page


class SqliteStorage:
    def __init__(self, path: Path, warn: Warn, scratch: Callable[[], Path]) -> None:
        self._path, self._warn = path, warn
        self._uri = f"{path.resolve().as_uri()}?immutable=1"
        journal = path.with_name(f"{path.name}-wal")
        if journal.is_file() and journal.stat().st_size:
            # The newest messages are still in the journal. Applying it modifies the database, so a
            # copy is used.
            folder = scratch()
            shutil.copyfile(journal, folder / journal.name)
            self._uri = shutil.copyfile(path, folder / path.name).as_uri()
            warn(
                f"{path.name} was not closed, probably because of a power loss: "
                "the last messages are read from its journal (-wal) file"
            )
        self._is_cut = False
        with path.open("rb") as file:
            page_size, pages = struct.unpack(">16x H 10x I", file.read(32).ljust(32, b"\0"))
        if path.stat().st_size < page_size * pages:
            self._mark_cut_short()
        topics = list(self._rows("SELECT id, name, type, serialization_format FROM topics"))
        if self._is_cut and not topics:
            raise InputError(
                f"{path} is an SQLite file, but it is not a ROS 2 bag or is too damaged to read"
            )
        counts, last_id = Counter[int](), 0
        for row_id, key in self._rows("SELECT rowid, topic_id FROM messages"):
            counts[key] += 1
            last_id = row_id if row_id > last_id else last_id
        # A truncated page is read without an error, but partly as zeros, so its rows are dropped.
        self._last_id = last_id - self._is_cut * page_size // _SMALLEST_ROW_BYTES
        self.topics = {
            key: Topic(str(name), str(type_name), str(encoding), counts[key])
            for key, name, type_name, encoding in topics
        }

    def batches(self, keys: Collection[int]) -> Iterator[list[BagMessage]]:
        # In a truncated file, the time index may be lost although the messages are intact.
        order = "rowid" if self._is_cut else "timestamp, rowid"
        rows = self._rows(
            "SELECT timestamp, topic_id, data FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(keys))}) AND +rowid <= ? "
            f"AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob' ORDER BY {order}",
            *keys,
            self._last_id,
        )
        return batched(rows)

    def _rows(self, query: str, *values: int) -> Iterator[Any]:
        """Yield rows until the end of the query or the first error."""
        try:
            with closing(sqlite3.connect(self._uri, uri=True, check_same_thread=False)) as database:
                database.execute("PRAGMA writable_schema = ON")  # accepts a file that is too short
                yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeDecodeError):
            self._mark_cut_short()

    def _mark_cut_short(self) -> None:
        self._is_cut = True
        warn_cut_short(self._warn, self._path)
