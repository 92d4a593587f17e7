"""Runs the five passes of the smoother on each leg of a log. See docs/smoothing.md.

1. ``recording`` runs the live navigator, and records its intervals.
2. ``stretches`` runs a filter backward in time, to find initial conditions.
3. ``forward`` runs a filter forward from those, and stores keyframes.
4. ``backward`` corrects each keyframe with the later measurements.
5. ``resample`` gives an estimate at each IMU sample.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ...config.values import Config
from ...errors import InputError
from ...navigation.estimate import Estimate, Status
from ...navigation.health import FixOutcome, Health
from ...sensors import Sample
from ...sensors.common.reporter import Notice
from .backward import smooth_backward
from .disk_list import DiskList
from .forward import FilteredKeyframe, Keyframe, filter_forward
from .recording import ImuReading, Leg, Recorder
from .resample import estimates_between, status_at
from .stretches import find_stretches

# These are the measured shares of the run time. They are used only to report progress.
READING_SHARE, FORWARD_SHARE, BACKWARD_SHARE, OUTPUT_SHARE = 0.4, 0.2, 0.05, 0.35


class Smoother:
    """Replaces a ``Navigator`` for a whole log. Its temporary files are made in ``folder``."""

    def __init__(
        self,
        config: Config,
        *,
        folder: Path | None = None,
        on_notice: Callable[[Notice], None] | None = None,
        on_fix: Callable[[FixOutcome], None] | None = None,
    ) -> None:
        if config["estimator"] != "cascade":
            raise InputError(
                f"smoothing needs the Kalman filter, which estimator={config['estimator']} leaves "
                "out: set estimator to cascade, or do without --smooth"
            )
        self._folder, self._on_notice, self._on_fix = folder, on_notice, on_fix
        self._recorder = Recorder(config, folder)
        self._replayed: tuple[Health, Keyframe] | None = None
        self._samples = self._smoothed_samples = 0
        self._leg_share = 0.0

    def estimates(self, samples: Iterable[Sample]) -> Iterator[Estimate | None]:
        """Yields an estimate for each usable IMU sample, in order.

        It also yields None while it works, so that the caller can report progress.
        """
        with closing(self._recorder) as recorder:
            for sample in samples:
                recorder.add(sample)
                self._samples += 1
                yield from self._finished_legs() if recorder.finished else (None,)
            recorder.finish_leg()
            yield from self._finished_legs()

    def progress(self, share_read: float) -> float:
        """The share of the work that is done, from 0 to 1."""
        waiting = 1.0 - self._smoothed_samples / max(self._samples, 1)
        return share_read * (1.0 - waiting * (1.0 - READING_SHARE - self._leg_share))

    def health(self) -> Health:
        """The live navigator's health at the last estimate's time, with the smoothed biases."""
        if self._replayed is None:
            return self._recorder.health()
        health, keyframe = self._replayed
        _, gyro_bias_radps, accel_bias_mps2 = keyframe.state
        return replace(health, gyro_bias_radps=gyro_bias_radps, accel_bias_mps2=accel_bias_mps2)

    def _finished_legs(self) -> Iterator[Estimate | None]:
        while self._recorder.finished:
            with closing(self._recorder.finished.popleft()) as leg:
                yield from self._smooth(leg)
        self._smoothed_samples, self._leg_share, self._replayed = self._samples, 0.0, None

    def _smooth(self, leg: Leg) -> Iterator[Estimate | None]:
        stretches = yield from find_stretches(leg)
        with closing(DiskList[Keyframe](self._folder, 200)) as keyframes:
            with closing(DiskList[FilteredKeyframe](self._folder, 50)) as filtered:
                for stretch in stretches:
                    for index in filter_forward(leg, stretch, filtered):
                        self._leg_share = FORWARD_SHARE * index / len(leg)
                        yield None
                for keyframe in smooth_backward(filtered):
                    keyframes.append(keyframe)
                    self._leg_share += BACKWARD_SHARE / len(filtered)
                    yield None
            for estimates in self._resample(leg, reversed(keyframes)):
                self._leg_share += OUTPUT_SHARE * len(estimates) / len(leg.events)
                yield from estimates

    def _resample(self, leg: Leg, keyframes: Iterator[Keyframe]) -> Iterator[list[Estimate]]:
        start, end, status = next(keyframes), next(keyframes, None), Status.WAITING
        samples: list[ImuReading] = []
        max_sd_m = self._recorder.config["max_position_sd"]
        for event in leg.events:
            if isinstance(event, Health):
                self._replayed = (event, start)
            elif isinstance(event, Notice):
                if self._on_notice:
                    self._on_notice(event)
            elif isinstance(event, FixOutcome):
                if self._on_fix:
                    self._on_fix(event)
            else:
                samples += (event,) if samples else (event, event)
                while end and end.time_ns <= event[0]:
                    if len(samples) > 2:
                        status = status_at(start, status, max_sd_m)
                        yield estimates_between(start, end, samples, status, leg.frames)
                    start, end, samples = end, next(keyframes, None), samples[-2:]
        if samples:
            status = status_at(start, status, max_sd_m)
            yield estimates_between(start, None, [*samples, samples[-1]], status, leg.frames)
