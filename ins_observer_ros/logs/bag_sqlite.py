"""The sqlite3 files of ROS 2 bags, whole or cut short."""

import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import InputError
from .bag_storage import Record, Topic, Warn, batched, warn_cut_short

_WELL_TYPED = "typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"


class SqliteStorage:
    def __init__(self, path: Path, warn: Warn, scratch: Callable[[], Path]) -> None:
        self._path, self._warn = path, warn
        self._uri = f"{path.resolve().as_uri()}?immutable=1"
        journal = path.with_name(f"{path.name}-wal")
        if journal.is_file() and journal.stat().st_size:
            # The newest messages are still in the journal, and taking them in writes to the file.
            folder = scratch()
            shutil.copyfile(journal, folder / journal.name)
            self._uri = shutil.copyfile(path, folder / path.name).as_uri()
            warn(f"{path.name} was not closed, as after a power loss: its journal is read too")
        self._is_cut = False
        topics = list(self._rows("SELECT id, name, type, serialization_format FROM topics"))
        if self._is_cut and not topics:
            raise InputError(f"{path} is an SQLite file, but no ROS 2 bag that can be read")
        counts = Counter(row[0] for row in self._rows("SELECT topic_id FROM messages"))
        self.topics = {
            key: Topic(str(name), str(type_name), str(encoding), counts[key])
            for key, name, type_name, encoding in topics
        }

    def batches(self, keys: Collection[int]) -> Iterator[list[Record]]:
        # The index by time may be lost where the messages are not.
        order = "id" if self._is_cut else "timestamp, id"
        rows = self._rows(
            "SELECT timestamp, topic_id, data FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(keys))}) AND {_WELL_TYPED} ORDER BY {order}",
            *keys,
        )
        return batched(rows)

    def _rows(self, query: str, *values: int) -> Iterator[Any]:
        """As many rows as can be read."""
        try:
            with closing(sqlite3.connect(self._uri, uri=True, check_same_thread=False)) as database:
                database.execute("PRAGMA writable_schema = ON")  # accepts a file that is too short
                yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeDecodeError):
            self._is_cut = True
            warn_cut_short(self._warn, self._path)
