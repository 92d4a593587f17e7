"""Clocks that drift apart are followed, and a latency that changes is not taken for that."""

import random

import pytest

from ins_observer_ros.navigation.intake.imu_clock import ImuClock
from ins_observer_ros.navigation.intake.sensor_clock import SensorClock
from ins_observer_ros.sensors.common.reporter import InputReporter


def ns(t_s):
    return 10**18 + round(t_s * 1e9)


def errors_s(imu_time, latency, duration_s, rate_hz=5.0, seed=0):
    """Of each fix's time on the IMU's clock, and the notices. The fixes have true stamps."""
    reporter, chance, errors = InputReporter(None), random.Random(seed), []
    clock = SensorClock("fix", reporter, lambda _: None)
    for k in range(round(duration_s * rate_hz)):
        t_s = k / rate_hz
        now_ns = ns(imu_time(t_s + latency(t_s) + chance.expovariate(200.0)))
        time_ns = clock.assign_time(ns(t_s), now_ns, now_ns - 10**6, 10**9, 0)
        errors.append(abs(time_ns - ns(imu_time(t_s))) * 1e-9)
    return errors, set(reporter.notices)


@pytest.mark.parametrize("rate_hz", [1.0, 10.0])
@pytest.mark.parametrize(
    ("ppm", "duration_s"), [(50, 3600), (-200, 1000), (1500, 900), (-4000, 400)]
)
def test_a_drift_is_followed_and_named(ppm, duration_s, rate_hz):
    errors, notices = errors_s(lambda t: t * (1 + ppm * 1e-6), lambda t: 0.04, duration_s, rate_hz)
    assert max(errors[len(errors) // 2 :]) < 0.025  # of 0.18 s or more
    assert notices == {"fix_clock_drift"}


def test_a_drift_ends_when_the_clock_is_put_right():
    errors, _ = errors_s(lambda t: t * 1.001 if t < 200 else t, lambda t: 0.04, 300)
    assert max(errors[5 * 215 :]) == 0.0


@pytest.mark.parametrize("step_s", [0.02, 0.05, 0.3])
@pytest.mark.parametrize("at_s", [12, 100])
def test_a_step_in_latency_changes_no_time(step_s, at_s):
    errors, notices = errors_s(lambda t: t, lambda t: 0.04 + step_s * (t > at_s), 300)
    assert (max(errors), notices) == (0.0, set())


def test_a_wandering_latency_changes_no_time():
    for seed in range(30):
        chance, latency_s = random.Random(seed), [0.1]
        for _ in range(600):  # by 10 ms, over half a minute
            latency_s.append(latency_s[-1] + (0.1 - latency_s[-1]) / 30 + chance.gauss(0, 0.0026))
        errors, notices = errors_s(lambda t: t, lambda t, s=latency_s: s[int(t)], 600, 2.0, seed)
        assert (max(errors), notices) == (0.0, set())


@pytest.mark.parametrize("rate_hz", [1, 2, 5, 8, 10, 50])
def test_an_imu_that_is_too_slow_is_named_with_its_rate(rate_hz):
    reporter, chance = InputReporter(None), random.Random(0)
    clock = ImuClock(reporter, lambda: None)
    for k in range(300):
        time_ns = ns((k + chance.gauss(0.0, 0.02)) / rate_hz)
        assert clock.assign_time(time_ns, time_ns) == time_ns
    notice = reporter.notices.get("imu_slow")
    assert (notice is not None) == (rate_hz < 10)
    assert notice is None or float(notice.message.split()[4]) == pytest.approx(rate_hz, rel=0.03)
