"""A list that is stored on disk, so that memory use does not grow with the log."""

import copyreg
import pickle
import tempfile
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from ...estimator.states import Block, Layout

T = TypeVar("T")

# The filter compares blocks and layouts by identity, so unpickling has to return the same objects.
# There are only a few of them.
_SHARED: dict[int, object] = {}


def _load_shared(key: int) -> object:
    return _SHARED[key]


def _reduce_shared(item: object) -> tuple[Any, ...]:
    _SHARED[id(item)] = item
    return _load_shared, (id(item),)


class DiskList(Generic[T]):
    """Items are stored in pages, so reading them in order is fast in either direction.

    The file has no name. So nothing else can write to it, and it is deleted when the process ends.
    """

    def __init__(self, folder: Path | None, page_size: int) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._page_size = page_size
        self._offsets = array("q", [0])
        self._unwritten: list[T] = []
        self._cached: dict[int, list[T]] = {}

    def truncate(self, count: int) -> None:
        page, place = divmod(count, self._page_size)
        self._unwritten, self._cached = self._page(page)[:place], {}
        del self._offsets[page + 1 :]

    def close(self) -> None:
        self._file.close()

    def append(self, item: T) -> None:
        self._unwritten.append(item)
        if len(self._unwritten) == self._page_size:
            self._file.seek(self._offsets[-1])
            pickler = pickle.Pickler(self._file, pickle.HIGHEST_PROTOCOL)
            pickler.dispatch_table = {
                **copyreg.dispatch_table,
                Block: _reduce_shared,
                Layout: _reduce_shared,
            }
            pickler.dump(self._unwritten)
            self._offsets.append(self._file.tell())
            self._unwritten = []

    def __len__(self) -> int:
        return (len(self._offsets) - 1) * self._page_size + len(self._unwritten)

    def __getitem__(self, index: int) -> T:
        if not 0 <= index < len(self):
            raise IndexError(index)
        page, place = divmod(index, self._page_size)
        return self._page(page)[place]

    def __iter__(self) -> Iterator[T]:
        for page in range(len(self._offsets)):
            yield from self._page(page)

    def __reversed__(self) -> Iterator[T]:
        for page in reversed(range(len(self._offsets))):
            yield from reversed(self._page(page))

    def _page(self, page: int) -> list[T]:
        if page == len(self._offsets) - 1:
            return self._unwritten
        if page not in self._cached:
            self._file.seek(self._offsets[page])
            self._cached = {k: items for k, items in self._cached.items() if abs(k - page) == 1}
            self._cached[page] = pickle.load(self._file)
        return self._cached[page]
