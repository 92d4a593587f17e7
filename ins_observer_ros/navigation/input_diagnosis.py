"""Runs the checks in ``diagnosis`` beside the estimator, and acts on their results.

It warns of a wrong sign, axis or unit, corrects a large delay of the fixes, and finds the mounting
of an IMU that has no transform.
"""

import math
from collections.abc import Callable, Sequence

from ..config.values import Config
from ..estimator.cascade import Cascade
from ..estimator.integrity.monitor import NO_SIDE_SLIP
from ..estimator.measurements import CovarianceInflation, Measurement, Position
from ..geometry import rotation as rot
from ..geometry.earth import Earth
from ..geometry.rotation import UP, Vector
from ..geometry.strapdown import Step
from ..sensors.common.mounting import Mounting
from ..sensors.common.reporter import InputReporter
from .deferred_warnings import MAX_DEFERRAL_S, DeferredWarnings
from .diagnosis.mounting import (
    MountingTilt,
    TravelDirection,
    levelling_rotation,
    snapped_to_right_angles,
)
from .diagnosis.window import MAX_SPAN_S
from .diagnosis.window_test import PERIOD_S, SPAN_S, WindowTest
from .intake.delay import DelayCorrection
from .timeline import Timeline

# This is twice the usual period. A longer time contains a gap, which must not count.
MAX_UPDATE_PERIOD_S = 2.0
MAX_SLOPE_RAD = 0.6  # No wheeled vehicle is switched on at a slope of 35 degrees.
WRONG_YAW_RAD = 0.5  # Empirical: the filter estimates a smaller mounting error by itself.
NEAR_HALF_TURN_RAD = 0.75 * math.pi  # Beyond this, half a turn is the nearest right angle.
MIN_DRIVING_MPS = 0.1  # Empirical. A parked base measures the slope of only one spot.
# Empirical: fast manoeuvres alone do not make the fixes seem to scatter by this many times their
# reported deviation.
MAX_SCATTER_RATIO = 15.0


class InputDiagnosis:
    def __init__(
        self,
        config: Config,
        reporter: InputReporter,
        deferred_warnings: DeferredWarnings,
        mounting: Mounting,
        earth: Earth,
        restart_navigation: Callable[[], None],
    ) -> None:
        self.config, self._reporter, self._mounting = config, reporter, mounting
        self._deferred_warnings, self._earth = deferred_warnings, earth
        self._restart_navigation = restart_navigation
        self.window_test, self.tilt = WindowTest(config), MountingTilt()
        self._travel: TravelDirection | None = TravelDirection()
        self._start_ns: int | None = None
        self._copied_until_ns, self._updated_s = 0, 0.0
        self._has_wheels = self._has_likely_fault = False
        self._conflict_s = 0.0
        self._restarts, self._mounting_due_s = 0, 0.0

    def forget(self) -> None:
        """Call this when navigation restarts. The evidence of faults is kept."""
        self._start_ns = None

    def clear_faults(self) -> None:
        """Discards the evidence of faults."""
        if self.window_test.fault:
            self._reporter.clear(self.window_test.fault.code)
        self.window_test = WindowTest(self.config)
        self._has_likely_fault = False
        self._updated_s = self._mounting_due_s = 0.0

    def add_measurement(self, time_ns: int, measurement: Measurement) -> None:
        if self._start_ns is None:
            return
        t_s = 1e-9 * (time_ns - self._start_ns) + measurement.shift_s
        window = self.window_test.window
        if isinstance(measurement, CovarianceInflation):
            self._copied_until_ns = time_ns
            window.skip_to(t_s)
        elif isinstance(measurement, Position):
            if measurement.repeats_within_m is None:
                window.add_fix(t_s, measurement.position_m)
        elif wheels := measurement.wheels:
            self._has_wheels = True
            window.add_speed(t_s, wheels.forward_mps, wheels.left_mps or 0.0)

    def add_imu_steps(self, timeline: Timeline, own_steps: Sequence[Step] | None) -> None:
        """Copies the new steps to the window. Call it before the timeline discards them.

        ``own_steps`` are the IMU's own readings, if other sensors gave the timeline's steps.
        """
        now_ns, test = timeline.times_ns[-1], self.window_test
        window = test.window
        if self._start_ns is None:
            window.skip_to(window.now_s + MAX_SPAN_S)
            self._start_ns, self._copied_until_ns = now_ns - round(1e9 * window.now_s), now_ns
        now_s = 1e-9 * (now_ns - self._start_ns)
        is_idle = test.due_s - now_s > MAX_SPAN_S and not (self._has_wheels and self._seeks_yaw)
        if own_steps == () or window.is_empty or is_idle:
            window.skip_to(now_s)
        elif now_ns > self._copied_until_ns:
            steps = own_steps or timeline.steps_between(self._copied_until_ns, now_ns)
            window.add_steps(steps, now_s)
        self._copied_until_ns = now_ns

    def update(self, estimator: Cascade, force_mps2: Vector | None, delay: DelayCorrection) -> None:
        """Runs the checks that are due. Call it once a second.

        ``force_mps2`` is the typical specific force of that second, or None if it is implausible.
        """
        test, front_end = self.window_test, estimator.front_end
        h_s = test.window.now_s - self._updated_s
        self._updated_s, h_s = test.window.now_s, min(h_s, MAX_UPDATE_PERIOD_S)
        is_on_wheels = self._has_wheels or self.config["vehicle"] == "wheeled"
        seeks_yaw = is_on_wheels and self._seeks_yaw
        if front_end.is_resting and not front_end.missing.gyro:
            test.window.gyro_bias_radps = front_end.standstill.bias_radps
        has_exclusion = bool(front_end.monitor.excluded - {NO_SIDE_SLIP})
        if (
            has_exclusion
            or estimator.restarts != self._restarts
            or estimator.best.gate.rejected > 1
            or front_end.heading_is_contested
        ):
            test.has_seen_failure |= estimator.restarts > self._restarts
            self._restarts = estimator.restarts
            test.shorten_period()
        if test.window.now_s >= test.due_s:
            data, before = test.window.read(), test.fault
            is_local = self._earth.world_frame is None
            sd_m = math.sqrt(front_end.observers.unaided.fix_variance_m2[0])
            lag_s = delay.in_use_s(estimator) if self.config["estimate_delays"] else None
            better_s = test.add_window(data, is_local, sd_m, self._mounting.chassis, lag_s)
            if better_s is not None:
                delay.move_to(better_s)
            if before and not test.fault:
                self._restart_navigation()
        elif (
            seeks_yaw
            and self._travel
            and self._has_wheels
            and self._updated_s >= self._mounting_due_s
        ):
            self._mounting_due_s = self._updated_s + PERIOD_S
            if data := test.window.read():
                self._travel.add_wheel_window(data.last(SPAN_S), self._mounting.q_base_imu)
        self._has_likely_fault = test.has_likely_fault(estimator.has_failed or has_exclusion)
        is_plausible = bool(force_mps2) and not test.fault
        waited_s = 0.0 if self._has_likely_fault else h_s
        self._deferred_warnings.update(
            waited_s, is_plausible=is_plausible, imu_fits_fixes=test.imu_fits_fixes
        )
        self._conflict_s = self._conflict_s + h_s if front_end.heading_is_contested else 0.0
        if force_mps2 and (fault := test.fault):
            self._reporter.warn(fault.code, fault.message)
            self._reporter.cures.setdefault(fault.code, fault.cure)
        elif force_mps2:
            self._warn_of_scatter(estimator)
            if seeks_yaw and not self._has_likely_fault:
                self._find_mounting(estimator, force_mps2, h_s)
            q, velocity_mps, _ = estimator.best.motion
            if is_on_wheels and estimator.filters and math.hypot(*velocity_mps) > MIN_DRIVING_MPS:
                self.tilt.add_attitude(rot.multiply(q, self._mounting.chassis.q_imu_base), h_s)

    def distrusts_heading(self, estimator: Cascade) -> bool:
        """Whether the heading may be wrong because of a fault that has not been named yet.

        If an aid contests the heading, the IMU may be the cause. Until the IMU has been checked,
        neither heading is known to be right.
        """
        is_unchecked = self._conflict_s < MAX_DEFERRAL_S and not self.window_test.imu_fits_fixes
        return self._has_likely_fault or (is_unchecked and estimator.front_end.heading_is_contested)

    @property
    def _seeks_yaw(self) -> bool:
        return not self._mounting.imu_is_placed and self._travel is not None

    def _warn_of_scatter(self, estimator: Cascade) -> None:
        if (ratio := estimator.fix_scatter) > MAX_SCATTER_RATIO:
            self._deferred_warnings.add(
                "fix_scatter",
                f"The fixes scatter by over {ratio:.0f} times their reported standard deviation, "
                "so the measured scatter is used instead. Correct their covariance or default_sd, "
                "and check their unit.",
            )

    def _find_mounting(self, estimator: Cascade, force_mps2: Vector, h_s: float) -> None:
        mounting, unaided = self._mounting, estimator.front_end.observers.unaided
        slope_rad = math.hypot(*rot.between(rot.rotate(mounting.q_base_imu, force_mps2), UP))
        if slope_rad > MAX_SLOPE_RAD:
            # The robot itself may have lain on its side, so this is undone if it is set upright.
            is_upright = math.hypot(*rot.between(force_mps2, UP)) < MAX_SLOPE_RAD
            mounting.assume(
                None if is_upright else levelling_rotation(force_mps2), knows_forward=False
            )
            self._travel, self.tilt = TravelDirection(), MountingTilt()
        assert self._travel is not None
        if unaided.knows_heading and not self._has_wheels:
            q_base_world = rot.multiply(mounting.q_base_imu, rot.inverse(unaided.motion.q))
            self._travel.add_velocity(rot.rotate(q_base_world, unaided.motion.velocity_mps), h_s)
        if (yaw_rad := self._travel.yaw_rad) is None:
            return
        self._travel, was_in_use = None, mounting.knows_forward
        # An angle near 180° may also come from reversing, or from a wrong sign of speed or gyro.
        if not was_in_use or WRONG_YAW_RAD < abs(yaw_rad) < NEAR_HALF_TURN_RAD:
            turn = rot.exp((0.0, 0.0, -yaw_rad))
            q_base_imu = snapped_to_right_angles(rot.multiply(turn, mounting.q_base_imu))
            mounting.assume(q_base_imu, knows_forward=True)
            self.tilt = MountingTilt()
            if was_in_use:
                self._restart_navigation()
