"""How the files of a CSV folder are merged."""

import numpy as np
import pytest
from log_making import read

from ins_observer_ros import GnssFix, ImuSample, Navigator

IMU_S, FIX_S = np.arange(-20, 580) / 10, np.arange(-2, 58) + 0.05


@pytest.fixture
def merged(tmp_path):
    def merged(imu_s, fix_s):
        imu = "".join(f"{t:.3f},0,0,0,0,0,9.8\n" for t in imu_s)
        (tmp_path / "imu.csv").write_text(f"t,gx,gy,gz,ax,ay,az\n{imu}")
        fixes = "".join(f"{t:.3f},48,11,500\n" for t in fix_s)
        (tmp_path / "GPS.CSV").write_text(f"t,lat,lon,alt\n{fixes}")
        samples, log = read(tmp_path)
        for kind, times_s in ((ImuSample, imu_s), (GnssFix, fix_s)):
            own = [sample.stamp_ns for sample in samples if isinstance(sample, kind)]
            assert own == [round(1000 * t) * 10**6 for t in times_s], "rows keep their order"
        return samples, log.warnings

    return merged


def kinds(samples):
    return [type(sample) for sample in samples]


@pytest.mark.parametrize("fix_s", [FIX_S, FIX_S[::7], FIX_S[18:], np.arange(5)])
def test_rows_come_in_order_of_time_with_the_imu_last(merged, fix_s):
    samples, warnings = merged(IMU_S, fix_s)
    assert samples == sorted(samples, key=lambda s: (s.stamp_ns, isinstance(s, ImuSample)))
    assert {sample.arrival_ns for sample in samples} == {None}
    assert warnings == []


@pytest.mark.parametrize("fix_s", [FIX_S, FIX_S[10:-20]])
def test_a_looped_recording_repeats_its_order(merged, fix_s):
    looped, once = merged(np.tile(IMU_S, 3), np.tile(fix_s, 3))[0], merged(IMU_S, fix_s)[0]
    looped, once = ([s._replace(arrival_ns=None) for s in each] for each in (looped, once))
    assert looped == 3 * once


@pytest.mark.parametrize("wild_s", [-1e6, 1e6])
@pytest.mark.parametrize("row", [0, 1, 30])
@pytest.mark.parametrize("file", [0, 1])
def test_one_wild_stamp_holds_nothing_up(merged, file, row, wild_s):
    times_s = [IMU_S.copy(), FIX_S.copy()]
    times_s[file][row] = wild_s
    samples, warnings = merged(*times_s)
    assert kinds(samples)[360:] == kinds(merged(IMU_S, FIX_S)[0])[360:]
    assert warnings == []


@pytest.mark.parametrize("row", [100, -1])
@pytest.mark.parametrize("error_s", [0.6, 5.0, -5.0])
def test_one_wild_imu_stamp_costs_one_estimate(merged, row, error_s):
    imu_s = IMU_S[:200].copy()
    imu_s[row] += error_s
    navigator = Navigator()
    estimates = filter(None, map(navigator.add, merged(imu_s, FIX_S[:18])[0]))
    assert [e.stamp_ns / 1e9 for e in estimates] == np.delete(imu_s, row).tolist()
    assert navigator.health().resets == 0


def test_fixes_that_jump_back_alone_are_not_kept_for_another_lap(merged):
    samples, _ = merged(IMU_S, np.concatenate([FIX_S[:30], FIX_S[10:12], FIX_S[30:]]))
    assert samples[-200:] == merged(IMU_S, FIX_S)[0][-200:]


@pytest.mark.parametrize(
    ("offset_s", "first_arrival_s", "expected"),
    [
        (1.7e9, -2.0, "+1700000000.050 s from the IMU's and do not overlap"),
        (-500.0, -2.0, "-499.950 s from the IMU's and do not overlap"),
        (18.0, -1.95, "+18 s from the IMU. It probably uses another time scale"),
        (-7200.0, -1.95, "-7200 s from the IMU. It probably uses another time scale"),
    ],
)
def test_fixes_on_another_clock_arrive_on_the_imus(merged, offset_s, first_arrival_s, expected):
    samples, (warning,) = merged(IMU_S, FIX_S + offset_s)
    arrivals_s = [s.arrival_ns / 1e9 for s in samples if isinstance(s, GnssFix)]
    assert arrivals_s == pytest.approx(first_arrival_s + np.arange(60))
    assert samples == sorted(samples, key=lambda sample: sample.arrival_ns)
    assert expected in warning
