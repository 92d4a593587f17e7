import tracemalloc
from contextlib import closing

import pytest

from ins_observer_ros.estimator.states import INERTIAL, POSITION
from ins_observer_ros.offline.smoothing.tape import Tape


@pytest.mark.parametrize("count", [0, 1, 7, 8, 21, 23])
def test_it_reads_like_a_list(tmp_path, count):
    items = [(i, str(i)) for i in range(count)]
    with closing(Tape(tmp_path, 7)) as tape:
        for item in items:
            tape.append(item)
            assert tape[0] == items[0]
        assert (len(tape), list(tape), list(reversed(tape))) == (count, items, items[::-1])
        assert [tape[i] for i in range(count)] == items
        with pytest.raises(IndexError):
            tape[count]
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", [0, 3, 7, 14, 16, 17])
def test_it_goes_on_from_where_it_was_cut(tmp_path, count):
    with closing(Tape(tmp_path, 7)) as tape:
        for item in range(17):
            tape.append(item)
        assert list(tape) == list(range(17))
        tape.truncate(count)
        for item in range(100, 120):
            tape.append(item)
        assert list(tape) == [*range(count), *range(100, 120)]


def test_the_filters_blocks_come_back_as_themselves(tmp_path):
    with closing(Tape(tmp_path, 1)) as tape:
        tape.append((POSITION, INERTIAL))
        assert tape[0][0] is POSITION
        assert tape[0][1] is INERTIAL


def test_it_keeps_a_few_pages_in_memory(tmp_path):
    tracemalloc.start()
    with closing(Tape(tmp_path, 10)) as tape:
        for _ in range(2000):
            tape.append(bytes(10_000))
        assert sum(map(len, tape)) == sum(map(len, reversed(tape))) == 20_000_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
