"""Seeded mixes of good, late, repeated and absurd samples of every type."""

import math
import random

from fault_kit import seconds

from ins_observer_ros import GnssFix, PositionFix, StaticTransform

ABSURD = (math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-310, 1e9, -1e9, 1.7e308, 400.0, 69.0, 89.9)
SHIFTS_S = (-1e9, -86400, -18, -2, -0.9, -0.3, -3e-7, 3e-7, 0.2, 0.9, 2, 18, 86400, 1e9)
FRAMES = ("", "/", "imu_link", "/imu_link", "base_link", "gnss_link", "camera", "<b>\n" * 500)


def disturbed(samples, seed, until_s):
    """Every half second has its own share of bad samples, and perhaps one lasting fault."""
    rng, period, delayed = random.Random(seed), None, []
    for sample in samples:
        if isinstance(sample, StaticTransform):
            yield sample
            continue
        if seconds(sample) >= until_s:
            return
        if period != (period := int(2 * seconds(sample))):
            share = rng.choice((0.0, 0.01, 0.1, 0.9))
            victim, lasting_seed = rng.choice([*{type(s): 0 for s in samples[:40]}]), rng.random()
        if delayed and rng.random() < 0.05:
            yield delayed.pop(rng.randrange(len(delayed)))
        if isinstance(sample, victim):
            yield from _spoiled(sample, random.Random(lasting_seed), delayed)
        elif rng.random() < share:
            yield from _spoiled(sample, rng, delayed)
        else:
            yield sample


def _spoiled(sample, rng, delayed):
    shift_ns = round(1e9 * rng.choice(SHIFTS_S))
    stamp_ns, arrival_ns = sample.stamp_ns + shift_ns, sample.arrival_ns + shift_ns
    match rng.randrange(11):
        case 0:
            return []
        case 1:
            return [sample] * rng.choice((2, 5))
        case 2:
            delayed.append(sample)
            return []
        case 3:
            return [sample._replace(stamp_ns=rng.choice((stamp_ns, stamp_ns, 0, 2**63 - 1)))]
        case 4:
            return [sample._replace(arrival_ns=rng.choice((arrival_ns, 0, None)))]
        case 5:
            return [sample._replace(stamp_ns=stamp_ns, arrival_ns=arrival_ns)]
        case 6:
            offset, q = _absurd((0.1, 0.2, 0.3), rng), _absurd((0.0, 0.6, 0.0, 0.8), rng)
            return [sample, StaticTransform(rng.choice(FRAMES), rng.choice(FRAMES[6:]), offset, q)]
        case 7 if isinstance(sample, GnssFix):
            return [PositionFix(sample.stamp_ns, _absurd((1.0, 2.0, 3.0), rng), sample.sd_enu_m)]
    name = rng.choice([name for name in sample._fields[1:] if name != "arrival_ns"])
    return [sample._replace(**{name: _absurd(getattr(sample, name), rng)})]


def _absurd(value, rng):
    if value is None:
        return None
    if isinstance(value, str):
        return rng.choice(FRAMES)
    if isinstance(value, int):
        return rng.choice((-128, -2, -1, 2, 127))
    if isinstance(value, tuple):
        return tuple(_absurd(part, rng) if rng.random() < 0.5 else part for part in value)
    return rng.choice((rng.choice(ABSURD), -value, 57.3 * value, value + rng.gauss(0.0, 0.01)))
