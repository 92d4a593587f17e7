"""The parameters that the navigator reads."""

from .parameter import AUTO, Parameter

_OFFSET_M = (-100.0, 100.0)
_DELAY_S = (-1.0, 5.0)

# fmt: off
NAVIGATION_PARAMETERS = (
    Parameter("estimator", "cascade", "The observer with a Kalman filter, the observer alone, or "
              "the observer with the paper's fixed gains.",
              choices=("cascade", "observer", "paper")),
    Parameter("vehicle", "any", "wheeled: the base does not slip sideways or vertically.",
              choices=("any", "wheeled"), live=True),
    Parameter("standstill", False, "Detect standing still: hold the pose and learn the gyro bias.",
              live=True),
    Parameter("datum", AUTO, "Latitude and longitude of the map's origin. auto: the first good "
              "fix.", "deg", (-180.0, 180.0), length=2),
    Parameter("datum_altitude", 0.0, "Height of a given datum above the ellipsoid.",
              "m", (-1000.0, 20000.0)),
    Parameter("max_lateness", 1.0, "How late a measurement may arrive, on top of its delay.",
              "s", (0.0, 10.0)),
    Parameter("base_frame", "base_link", "The frame whose motion is estimated."),
    Parameter("imu.rpy", AUTO, "Roll, pitch and yaw of the IMU in the base frame. auto: from "
              "/tf_static.", "rad", (-6.2832, 6.2832), length=3),
    Parameter("imu.offset", AUTO, "Position of the IMU in the base frame. auto: from /tf_static.",
              "m", _OFFSET_M, length=3),
    Parameter("imu.gyro_unit", "rad/s", "Unit of the angular rates.", choices=("rad/s", "deg/s")),
    Parameter("imu.accel_unit", "m/s^2", "Unit of the accelerations.", choices=("m/s^2", "g")),
    Parameter("imu.gyro_noise", AUTO, "Gyro noise density. auto: estimated.",
              "rad/s/sqrt(Hz)", (1e-6, 1.0), live=True),
    Parameter("imu.accel_noise", AUTO, "Accelerometer noise density. auto: estimated.",
              "m/s^2/sqrt(Hz)", (1e-5, 10.0), live=True),
    Parameter("gnss.offset", AUTO, "Position of the antenna or tracked point in the base frame. "
              "auto: from /tf_static.", "m", _OFFSET_M, length=3),
    Parameter("gnss.delay", 0.0, "How much older a fix or position is than its stamp.",
              "s", _DELAY_S, live=True),
    Parameter("gnss.default_sd", 2.0, "Horizontal deviation of fixes that report none; the "
              "vertical is twice that.", "m", (0.001, 100.0), live=True),
    Parameter("gnss.accept_unknown_status", False, "Use fixes whose status is -2 (never set by "
              "the driver).", live=True),
    Parameter("position.default_sd", 0.05, "Deviation of local positions that report none.",
              "m", (0.0001, 100.0), live=True),
    Parameter("velocity.delay", AUTO, "How much older a GNSS velocity is than its stamp. auto: "
              "gnss.delay.", "s", _DELAY_S, live=True),
    Parameter("heading.offset", 0.0, "Added to the measured yaw, for a sensor that does not point "
              "forward.", "rad", (-6.2832, 6.2832), live=True),
    Parameter("heading.default_sd", 0.05, "Deviation of headings that report none.",
              "rad", (0.0001, 1.0), live=True),
    Parameter("mag.declination", 0.0, "Angle from true to magnetic north, east positive.",
              "rad", (-3.1416, 3.1416), live=True),
    Parameter("paper.l_p", 20.0, "Position gain of estimator=paper.", "1/s", (-1e6, 1e6)),
    Parameter("paper.l_v", 24.0, "Velocity gain of estimator=paper, below l_p^2 / 4.",
              "1/s^2", (-1e6, 1e6)),
    Parameter("paper.c", 4.0, "Attitude gain of estimator=paper.", "1/(m^2 s)", (-1e6, 1e6)),
)
# fmt: on
