"""A simulated ground robot with every usual sensor, for the benchmarks."""

from ins_observer_ros.sensors import INPUTS, Reading
from ins_observer_ros.sim import Rig, simulate

FULL_ROBOT = {"vehicle": "wheeled", "wheel.topic": "odom", "odometry.topic": "odometry/visual"}
FIX_RATE_HZ, AID_RATES_HZ = 10.0, {"wheel": 50.0, "odometry": 30.0}
LATENCIES_NS = {"fix": 200_000_000, "odometry": 100_000_000}


def full_robot(imu_rate_hz: float, duration_s: float) -> list[Reading]:
    """In the order of arrival. A simulation has one rate for its aids, so each gets its own."""
    rigs = {("imu", "fix"): Rig(imu_rate_hz, FIX_RATE_HZ)}
    rigs |= {(aid,): Rig(aids=(aid,), aid_rate_hz=hz) for aid, hz in AID_RATES_HZ.items()}
    samples = [
        sample._replace(frame_id="base_link") if hasattr(sample, "frame_id") else sample
        for inputs, rig in rigs.items()
        for sample in simulate("car", duration_s=duration_s, rig=rig).samples
        if INPUTS.get(type(sample)) in inputs
    ]
    late = [
        sample._replace(arrival_ns=sample.arrival_ns + LATENCIES_NS.get(INPUTS[type(sample)], 0))
        for sample in samples
    ]
    return sorted(late, key=lambda sample: sample.arrival_ns)
