"""The filter's estimate and covariance, block by block, and the correction by an update.

    R <- exp(attitude error) R,    other states <- other states + their errors

This module depends on no sensor and no process model.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Vector, add
from ...geometry.strapdown import Motion
from ..snapshot import Snapshot
from ..states import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    INERTIAL,
    POSITION,
    VELOCITY,
    Assignment,
    Block,
    Linearisation,
    Priors,
    layout_of,
)
from . import noise
from .covariance import SplitCovariance, Update
from .gyro_bias import BiasPrior

# This allows for the correlations that are lost when states become priors.
HANDOVER_SD_FACTOR = 2.0

_ATTITUDE, _VELOCITY, _POSITION, _GYRO_BIAS, _ACCEL_BIAS = (
    INERTIAL.at[block] for block in (ATTITUDE, VELOCITY, POSITION, GYRO_BIAS, ACCEL_BIAS)
)


class ErrorState(Snapshot):
    def __init__(self, motion: Motion, gyro_bias_radps: Vector, gyro_bias_sd_radps: float) -> None:
        self.motion, self.gyro_bias_radps, self.accel_bias_mps2 = motion, gyro_bias_radps, ZERO
        self.layout, self._gyro_bias_prior = INERTIAL, BiasPrior(gyro_bias_sd_radps)
        self._priors: Priors = {}
        self._values: Array = np.zeros(INERTIAL.size)
        """The values of all blocks but the motion and the biases, which have their own attributes.
        """
        self._covariance = SplitCovariance.empty(noise.SOURCES, INERTIAL.size)
        self._corrected_rad = ZERO
        """The attitude's corrections since it was last propagated."""

    def set_priors(self, priors: Priors) -> None:
        """Sets the initial values of these blocks, now or when they are added."""
        self._priors = priors
        self._apply_priors(self.layout.blocks)

    def value(self, block: Block) -> float:
        """The value of a block of one state. It is zero until the block has been added."""
        at = self.layout.at.get(block)
        return float(self._values.item(at.start)) if at else 0.0

    def variance(self, block: Block) -> float:
        """The largest variance in the block. It is infinite until the block has been added."""
        at = self.layout.at.get(block)
        return float(max(self._covariance.total.diagonal()[at].tolist())) if at else math.inf

    def learnt(self) -> dict[str, tuple[list[float], list[float]]]:
        """The biases and the calibration, as priors for another filter."""
        sd = HANDOVER_SD_FACTOR * np.sqrt(self._covariance.total.diagonal())
        values = self._values.copy()
        values[_GYRO_BIAS], values[_ACCEL_BIAS] = self.gyro_bias_radps, self.accel_bias_mps2
        return {
            block.name: (values[at].tolist(), np.minimum(sd[at], block.sd or math.inf).tolist())
            for block, at in self.layout.at.items()
            if block.nominal is not None or block in (GYRO_BIAS, ACCEL_BIAS)
        }

    def calibration(self) -> dict[str, tuple[list[float], list[float]]]:
        """The values and deviations of the states that users see."""
        sd = np.sqrt(self._covariance.total.diagonal())
        return {
            block.name: ((self._values[at] + block.nominal).tolist(), sd[at].tolist())
            for block, at in self.layout.at.items()
            if block.nominal is not None
        }

    def _add_blocks(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if block not in self.layout.at:
                self.layout = layout_of(*self.layout.blocks[len(INERTIAL.blocks) :], block)
                self._covariance = self._covariance.grown(block.size)
                self._values = np.pad(self._values, (0, block.size))
                self._inflate({block: [block.sd**2] * block.size})
                self._apply_priors((block,))

    def _apply_priors(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if prior := self._priors.get(block.name):
                values, deviations = prior
                self._inflate({block: [sd * sd for sd in deviations]}, reset=True)
                if block is GYRO_BIAS:
                    self.gyro_bias_radps = add(ZERO, values)
                    self._gyro_bias_prior = BiasPrior(max(deviations), self.gyro_bias_radps)
                elif block is ACCEL_BIAS:
                    self.accel_bias_mps2 = add(ZERO, values)
                else:
                    self._values = self._values.copy()
                    self._values[self.layout.at[block]] = values

    def _inflate(self, variances: Mapping[Block, Sequence[float]], *, reset: bool = False) -> None:
        values = [value for part in variances.values() for value in part]
        added = dict(zip(self.layout.indices(*variances), values, strict=True))
        self._covariance = self._covariance.inflated(added, reset=reset)

    def _assign(self, assignment: Assignment, rows: Array) -> None:
        """``rows`` is the assignment's Jacobian as a matrix."""
        at = self.layout.at[assignment.block]
        self._covariance = self._covariance.assigned(at, rows, assignment.variance)
        self._values = self._values.copy()
        self._values[at] = assignment.value

    def _prepare_update(self, linearised: Linearisation) -> Update:
        residual, jacobian, noise_variances, _ = linearised
        self._add_blocks(jacobian)
        variances = np.zeros((len(self._covariance.parts), len(residual)))
        variances[-1] = noise_variances
        H = self.layout.matrix(jacobian, len(residual))
        return Update(self._covariance, H, np.array(residual), variances)

    def _correct(self, update: Update) -> Vector:
        """Applies the update, and returns its correction of the attitude."""
        correction, self._covariance = update.apply()
        parts = correction.tolist()
        self._correct_motion(parts)
        self.gyro_bias_radps = add(self.gyro_bias_radps, parts[_GYRO_BIAS])
        self.accel_bias_mps2 = add(self.accel_bias_mps2, parts[_ACCEL_BIAS])
        self._corrected_rad = add(self._corrected_rad, parts[_ATTITUDE])
        correction[: _ACCEL_BIAS.stop] = 0.0
        correction += self._values
        for at in self.layout.rotations:
            turned = rot.multiply(rot.exp(parts[at]), rot.exp(self._values[at].tolist()))
            correction[at] = rot.log(turned)
        self._values = correction
        return add(ZERO, parts[_ATTITUDE])

    def _correct_motion(self, errors: Any) -> None:
        (q, velocity_mps, position_m), turn_rad = self.motion, errors[_ATTITUDE]
        self.motion = Motion(
            rot.multiply(rot.exp(turn_rad), q) if any(turn_rad) else q,
            add(velocity_mps, errors[_VELOCITY]),
            add(position_m, errors[_POSITION]),
        )
