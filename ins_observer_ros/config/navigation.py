"""The navigator's parameters, other than those of a sensor or a vehicle."""

from ..parameter import AUTO, Parameter

# fmt: off
NAVIGATION_PARAMETERS = (
    Parameter("estimator", "cascade", "The observer with a Kalman filter, the observer alone, or "
              "the observer with the paper's fixed gains.",
              choices=("cascade", "observer", "paper")),
    Parameter("datum", AUTO, "Latitude and longitude of the map's origin. auto: the first good "
              "fix.", "deg", (-180.0, 180.0), length=2),
    Parameter("datum_altitude", 0.0, "Height of a given datum above the ellipsoid.",
              "m", (-1000.0, 20000.0)),
    Parameter("state_file", "", "File that keeps the calibration, the datum and the last pose "
              "across restarts; empty for none."),
    Parameter("max_lateness", 1.0, "How late a measurement may arrive, on top of its delay.",
              "s", (0.0, 10.0)),
    Parameter("estimate_delays", True, "Estimate the sensors' delays. If not, they stay as given."),
    Parameter("max_position_sd", 100.0, "The status is lost while the horizontal standard "
              "deviation is larger than this.", "m", (0.001, 1e6), live=True),
    Parameter("base_frame", "base_link", "The frame whose motion is estimated."),
    Parameter("paper.l_p", 20.0, "Position gain of estimator=paper.", "1/s", (-1e6, 1e6)),
    Parameter("paper.l_v", 24.0, "Velocity gain of estimator=paper, below l_p^2 / 4.",
              "1/s^2", (-1e6, 1e6)),
    Parameter("paper.c", 4.0, "Attitude gain of estimator=paper.", "1/(m^2 s)", (-1e6, 1e6)),
)
# fmt: on
