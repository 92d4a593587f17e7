"""The parameters of replay_node."""

from collections.abc import Mapping
from typing import Any

from ..parameter import Parameter

# fmt: off
REPLAY_PARAMETERS = {parameter.name: parameter for parameter in (
    Parameter("path", "", "A recording to play; empty for a simulated trajectory."),
    Parameter("columns_file", "", "A parameter file with the recording's saved --column flags. "
              "Empty: the files given with --params-file."),
    Parameter("speed", 1.0, "Playback speed; 1 is real time.", "", (0.01, 100.0)),
    Parameter("duration", 0.0, "How much to play. 0: all of a recording, 40 s of a simulation.",
              "s", (0.0, 3600.0)),
    Parameter("wait_for_subscribers", True, "Start only when the IMU and the fixes have a "
              "subscriber."),
    Parameter("sim.trajectory", "paper", "The simulated motion.",
              choices=("paper", "figure_eight", "car", "slow_robot", "multirotor")),
    Parameter("sim.start_yaw", 0.0, "The true yaw at the start.", "rad", (-6.2832, 6.2832)),
    Parameter("sim.imu_rate", 100.0, "Rate of the IMU.", "Hz", (10.0, 1000.0)),
    Parameter("sim.fix_rate", 10.0, "Rate of the fixes.", "Hz", (0.1, 1000.0)),
    Parameter("sim.fix_noise", 0.0, "Standard deviation of the fixes.", "m", (0.0, 100.0)),
    Parameter("sim.fix_delay", 0.0, "How much older the fixes are than their stamps.",
              "s", (0.0, 5.0)),
    Parameter("sim.gyro_noise", 0.0, "Gyro noise density.", "rad/s/sqrt(Hz)", (0.0, 1.0)),
    Parameter("sim.accel_noise", 0.0, "Accelerometer noise density.",
              "m/s^2/sqrt(Hz)", (0.0, 10.0)),
    Parameter("sim.gyro_bias", (0.0, 0.0, 0.0), "Gyro bias.", "rad/s", (-1.0, 1.0), length=3),
    Parameter("sim.accel_bias", (0.0, 0.0, 0.0), "Accelerometer bias.",
              "m/s^2", (-10.0, 10.0), length=3),
    Parameter("sim.seed", 0.0, "Seed of the noise.", "", (0.0, 1e9)),
)}
# fmt: on


def replay_options(given: Mapping[str, object]) -> dict[str, Any]:
    """The validated value of every parameter, with defaults for those that are not given."""
    return {name: p.checked(given.get(name, p.default)) for name, p in REPLAY_PARAMETERS.items()}
