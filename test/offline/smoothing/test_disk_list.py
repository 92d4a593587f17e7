import tracemalloc
from contextlib import closing

import pytest

from ins_observer_ros.estimator.states import INERTIAL, POSITION
from ins_observer_ros.offline.smoothing.disk_list import DiskList


@pytest.mark.parametrize("count", [0, 1, 7, 8, 21, 23])
def test_it_reads_like_a_list(tmp_path, count):
    items = [(i, str(i)) for i in range(count)]
    with closing(DiskList(tmp_path, 7)) as disk_list:
        for item in items:
            disk_list.append(item)
            assert disk_list[0] == items[0]
        assert (len(disk_list), list(disk_list), list(reversed(disk_list))) == (
            count,
            items,
            items[::-1],
        )
        assert [disk_list[i] for i in range(count)] == items
        with pytest.raises(IndexError):
            disk_list[count]
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", [0, 3, 7, 14, 16, 17])
def test_it_goes_on_from_where_it_was_cut(tmp_path, count):
    with closing(DiskList(tmp_path, 7)) as disk_list:
        for item in range(17):
            disk_list.append(item)
        assert list(disk_list) == list(range(17))
        disk_list.truncate(count)
        for item in range(100, 120):
            disk_list.append(item)
        assert list(disk_list) == [*range(count), *range(100, 120)]


def test_the_filters_blocks_come_back_as_themselves(tmp_path):
    with closing(DiskList(tmp_path, 1)) as disk_list:
        disk_list.append((POSITION, INERTIAL))
        assert disk_list[0][0] is POSITION
        assert disk_list[0][1] is INERTIAL


def test_it_keeps_a_few_pages_in_memory(tmp_path):
    tracemalloc.start()
    with closing(DiskList(tmp_path, 10)) as disk_list:
        for _ in range(2000):
            disk_list.append(bytes(10_000))
        assert sum(map(len, disk_list)) == sum(map(len, reversed(disk_list))) == 20_000_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
