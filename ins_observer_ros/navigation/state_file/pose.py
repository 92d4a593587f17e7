"""Saves the last pose, and restores it at the next start if the vehicle has not moved."""

import math

from ...estimator.cascade import Cascade
from ...estimator.measurements import PoseReset, Position
from ...estimator.states import HEADING, INERTIAL, POSITION
from ...geometry import rotation as rot
from ...geometry.earth import Earth
from ...geometry.geodesy import q_ecef_enu
from ...geometry.rotation import UP, Quaternion, Vector
from .contents import LastPose

AGREE_SIGMAS = 3.0  # A fix agrees with the saved position within this many deviations.
AGREE_M = 0.5  # Empirical: a receiver's error changes from day to day by more than it reports.
MAX_FIX_SD_M = 10.0  # Empirical: a less accurate fix cannot show that the vehicle has not moved.
SAME_TILT_RAD = 0.15  # Empirical: an IMU's bias and a load change the tilt by less.
PARKED_TURN_RAD = 0.03  # Empirical: a parked vehicle turns this much when it settles or is pushed.
MAX_HEADING_SD_RAD = 0.25  # The filter can still start from a heading with this deviation.


def from_estimator(estimator: Cascade, earth: Earth) -> LastPose:
    q, _, position_m = estimator.best.motion
    variances = estimator.covariance().diagonal()
    sd_m = math.sqrt(max(variances[INERTIAL.at[POSITION]][:2]))
    if frame := earth.world_frame:
        position_m = latitude_deg, longitude_deg, _ = frame.to_geodetic(position_m)
        q_enu_ecef = rot.inverse(q_ecef_enu(latitude_deg, longitude_deg))
        q = rot.multiply(q_enu_ecef, rot.multiply(frame.q_ecef_local, q))
    return LastPose(bool(frame), position_m, q, sd_m, math.sqrt(variances[HEADING]), False)


def in_world(pose: LastPose, earth: Earth) -> tuple[Vector, Quaternion] | None:
    """The pose in ``world``, or None if it is geodetic and the fixes are local, or the reverse."""
    frame = earth.world_frame
    if pose.is_geodetic != bool(frame):
        return None
    if frame is None:
        return pose.position, pose.q
    q_world_enu = rot.multiply(frame.q_local_ecef, q_ecef_enu(*pose.position[:2]))
    return frame.to_local(*pose.position), rot.multiply(q_world_enu, pose.q)


def merged_while_parked(old: LastPose, new: LastPose, earth: Earth) -> LastPose | None:
    """The pose to save while parked, or None if the new heading contradicts the old one.

    The heading's error only grows while the vehicle is parked, so the old heading is kept. The
    position follows the fixes.
    """
    before, after = in_world(old, earth), in_world(new, earth)
    if not (before and after):
        return None
    turn_rad = math.hypot(*rot.log(rot.multiply(before[1], rot.inverse(after[1]))))
    if turn_rad > PARKED_TURN_RAD + AGREE_SIGMAS * new.sd_heading_rad:
        return None
    if math.dist(before[0][:2], after[0][:2]) < AGREE_M + new.sd_position_m:
        return old
    return old._replace(position=new.position, sd_position_m=new.sd_position_m)


def confirmed_start(
    last: LastPose, fix: Position, q_now: Quaternion, earth: Earth
) -> PoseReset | None:
    """The pose to start from, if this fix and the present tilt agree with the saved ones."""
    saved, fix_variance_m2 = in_world(last, earth), max(fix.variance_m2[:2])
    if not saved or last.sd_heading_rad > MAX_HEADING_SD_RAD or fix_variance_m2 > MAX_FIX_SD_M**2:
        return None
    position_m, q = saved
    seen_m = rot.subtract(fix.position_m, rot.rotate(q, fix.lever_m))
    tolerance_m = AGREE_M + AGREE_SIGMAS * math.sqrt(fix_variance_m2 + last.sd_position_m**2)
    tilted_rad = math.dist(rot.rotate(rot.inverse(q), UP), rot.rotate(rot.inverse(q_now), UP))
    if math.dist(position_m[:2], seen_m[:2]) > tolerance_m or tilted_rad > SAME_TILT_RAD:
        return None
    return PoseReset(seen_m, q, fix_variance_m2, last.sd_heading_rad**2 + PARKED_TURN_RAD**2)
