"""Projects the estimate onto the horizontal plane, for the parameter ``planar``."""

import numpy as np

from ...geometry.pose import Pose
from ...geometry.rotation import Quaternion, Vector, rotate
from ..estimate import Estimate, Uncertainty

# The states are attitude, velocity and position. Yaw and the horizontal components are kept.
_KEPT = np.array([0.0, 0.0, 1.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0])
# The other states get this small variance. Zero means "unknown" in ROS and cannot be inverted.
_FLAT_VARIANCE = 1e-6


class Flattener:
    """Reuses the projected covariance while successive estimates share the same covariance."""

    def __init__(self) -> None:
        self._source: Uncertainty | None = None
        self._flat: Uncertainty | None = None

    def __call__(self, estimate: Estimate) -> Estimate:
        position_m, q = Pose(estimate.position_map_m, estimate.q_map_base).flattened()
        velocity_mps = (*estimate.velocity_map_mps[:2], 0.0)
        if self._flat is None or estimate.uncertainty is not self._source:
            self._source = estimate.uncertainty
            self._flat = _flat_uncertainty(estimate.uncertainty, q, velocity_mps)
        return estimate._replace(
            position_map_m=position_m,
            q_map_base=q,
            velocity_map_mps=velocity_mps,
            rate_base_radps=(0.0, 0.0, rotate(estimate.q_map_base, estimate.rate_base_radps)[2]),
            uncertainty=self._flat,
        )


def _flat_uncertainty(full: Uncertainty, q: Quaternion, velocity_mps: Vector) -> Uncertainty:
    covariance = full.covariance * np.outer(_KEPT, _KEPT) + np.diag(_FLAT_VARIANCE * (1.0 - _KEPT))
    return Uncertainty(covariance, q, velocity_mps, float(full.twist_covariance[5, 5]))
