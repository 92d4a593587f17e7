"""What a field fault is made of: the base input, edits to it, and the results to expect."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ins_observer_ros import Config, Navigator, StaticTransform
from ins_observer_ros.sim import SensorErrors, Simulation, simulate

START_NS = 1_700_000_000 * 10**9
SETTLED_S = 25.0
RTK = SensorErrors(fix_sd_m=0.02)
CASES = {}
"""Name -> function that builds the Case."""


class Outcome(NamedTuple):
    """What came out: every Estimate, every Notice as it was raised, and the last Health."""

    estimates: list
    notices: list
    health: object

    def dropped(self, source):
        return self.health.inputs[source].dropped


@dataclass(frozen=True)
class Case:
    run: Simulation
    """The samples to send, in order, and the truth."""
    expect: Callable[["Case", Outcome], None]
    notices: dict = field(default_factory=dict)
    """Exactly the codes to be raised, each with words that its message must hold."""
    may_name: tuple = ()
    """Codes that would be true too."""
    parameters: dict = field(default_factory=dict)
    resets: int | None = 0
    dropped: dict = field(default_factory=dict)
    """(input, reason) -> count."""
    rewinds: int = 0
    """How often the output's stamps go back."""

    def check(self, outcome):
        codes = [notice.code for notice in outcome.notices]
        assert sorted(set(codes) - set(self.may_name)) == sorted(self.notices), outcome.notices
        assert len(codes) == len(set(codes))
        for notice in outcome.notices:
            assert self.notices.get(notice.code, "") in notice.message
        assert self.resets in (None, outcome.health.resets)
        for (source, reason), count in self.dropped.items():
            assert outcome.dropped(source).get(reason) == count, outcome.dropped(source)
        assert np.sum(np.diff([e.stamp_ns for e in outcome.estimates]) <= 0) == self.rewinds
        if outcome.estimates:
            assert_sound(outcome.estimates[::10])
        self.expect(self, outcome)

    def errors(self, outcome, start_s=SETTLED_S, end_s=math.inf):
        return self.run.truth.errors(outcome.estimates[::10]).between(start_s, end_s)


def case(**variants):
    """Registers a builder: once, or once for each named argument."""

    def register(build):
        for name, value in variants.items():
            CASES[f"{build.__name__}-{name}"] = lambda value=value: build(value)
        if not variants:
            CASES[build.__name__] = build
        return build

    return register


def navigate(samples, parameters=None):
    notices = []
    navigator = Navigator(Config(parameters), on_notice=notices.append)
    estimates = [estimate for sample in samples if (estimate := navigator.add(sample))]
    return Outcome(estimates, notices, navigator.health())


@cache
def base(trajectory="figure_eight", duration_s=45.0, **options):
    """By default: IMU at 100 Hz and 1 m fixes at 5 Hz, on a figure of eight at 48 N, 11 E."""
    return simulate(trajectory, duration_s=duration_s, start_ns=START_NS, **options)


def seconds(sample):
    return (sample.arrival_ns - START_NS) * 1e-9


def edited(kind, edit, start_s=0.0, end_s=math.inf, every=1, run=None):
    """Changes every so many samples of a kind that arrive in a span.

    ``edit`` is a dict of new fields, or a function that gives the samples to send instead.
    """
    run, samples, count = run or base(), [], 0
    for sample in run.samples:
        chosen = isinstance(sample, kind) and start_s <= seconds(sample) + 1e-6 < end_s
        if chosen and count % every == 0:
            samples += [sample._replace(**edit)] if isinstance(edit, dict) else edit(sample)
        else:
            samples.append(sample)
        count += chosen
    return run._replace(samples=samples)


def once(kind, edit, at_s=30.0, run=None):
    return edited(kind, edit, at_s, every=10**9, run=run)


def shifted(name, by_s):
    """An edit that adds to ``stamp_ns`` or ``arrival_ns``."""
    return lambda sample: [sample._replace(**{name: getattr(sample, name) + round(by_s * 1e9)})]


def silence(sample):
    return []


def in_arrival_order(run):
    def arrival_ns(sample):
        return 0 if isinstance(sample, StaticTransform) else sample.arrival_ns

    return run._replace(samples=sorted(run.samples, key=arrival_ns))


def assert_sound(estimates):
    """Nothing non-finite, unit quaternions and valid covariances."""
    numbers = np.array([
        (*e.q_map_base, *e.position_map_m, *e.velocity_map_mps, *e.rate_base_radps,
         *e.specific_force_base_mps2)
        for e in estimates
    ])  # fmt: skip
    assert np.isfinite(numbers).all()
    assert np.abs(np.linalg.norm(numbers[:, :4], axis=1) - 1.0).max() < 1e-9
    covariances = np.array([claim.covariance for claim in {e.uncertainty for e in estimates}])
    assert np.isfinite(covariances).all()
    assert (np.diagonal(covariances, axis1=1, axis2=2) >= 0.0).all()


def rms(values):
    """Of the lengths of the rows."""
    return math.sqrt(np.sum(np.square(values)) / len(values))


def accuracy(errors, axes=3):
    """Position in m, velocity in m/s and attitude in degrees."""
    position, velocity = rms(errors.position_m[:, :axes]), rms(errors.velocity_mps[:, :axes])
    return np.array([position, velocity, math.degrees(rms(errors.attitude_rad))])


@cache
def clean():
    """The errors of the clean input's result, at every sample."""
    return base().truth.errors(navigate(base().samples).estimates)


def noise(axes=3):
    """The deviations that the clean input's result has once settled, in ``accuracy``'s units."""
    errors = clean().between(SETTLED_S)
    position, velocity = rms(errors.sd_position_m[:, :axes]), rms(errors.sd_velocity_mps[:, :axes])
    return np.array([position, velocity, math.degrees(rms(errors.sd_attitude_rad))])


def same(start_s=SETTLED_S, axes=3, shift_s=0.0):
    """From a time on, as near to the truth as the clean input's result is, within its noise.

    ``shift_s`` is how far the IMU's stamps are off by the end.
    """

    def expect(case, outcome):
        count = round(100 * (case.run.truth.t_s[-1] - start_s))
        tail = outcome.estimates[-count::10] if shift_s else outcome.estimates[::10]
        tail = [e._replace(stamp_ns=e.stamp_ns - round(shift_s * 1e9)) for e in tail]
        errors = case.run.truth.errors(tail).between(start_s)
        assert set(errors.status) == {"navigating"}
        # Velocity and attitude errors change slowly, so the rms of one run scatters more.
        ratios = accuracy(errors, axes) / noise(axes)
        assert (ratios < (1.5, 2.0, 2.0)).all(), ratios

    return expect


def untouched(case, outcome):
    """Stricter than ``same``: it follows the clean input's result itself, noise and all."""
    errors = case.errors(outcome)
    assert set(errors.status) == {"navigating"}
    rows = np.rint(100.0 * errors.t_s).astype(int)
    names = ("position_m", "velocity_mps", "attitude_rad")
    change = {name: getattr(errors, name) - getattr(clean(), name)[rows] for name in names}
    ratios = accuracy(replace(errors, **change)) / noise()
    assert (ratios < 0.5).all(), ratios


def never_confident(case, outcome):
    assert "navigating" not in {estimate.status.value for estimate in outcome.estimates}
    assert outcome.estimates[-1].uncertainty.sd_attitude_rad[2] > 1.0


def all_of(*expectations):
    def expect(case, outcome):
        for expectation in expectations:
            expectation(case, outcome)

    return expect


def cleared(case, outcome):
    assert not outcome.health.active_notices
