"""One short drive, written in our own layout and as other tools write it."""

import json
import math
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

START = datetime(2025, 8, 28, 23, 59, 58)  # it runs past midnight
START_NS = round((START - datetime(1970, 1, 1)).total_seconds()) * 10**9
_random = np.random.default_rng(0)
IMU = [(k * 20, *np.round(_random.normal(size=6), 4).tolist()) for k in range(201)]
"""Each row has the time in milliseconds, the angular rate and the specific force."""
FIXES = [(k * 250, -33.5 + 1e-4 * k, -70.25 - 1e-4 * k, 520.5 + k) for k in range(17)]
SD, SD_UP, SPEED, COURSE_DEG, SD_SPEED = 0.5, 1.5, 10 * 1852 / 3600, 30.0, 0.25
EAST, NORTH = SPEED * 0.5, SPEED * math.sqrt(0.75)


def ns(ms):
    return START_NS + ms * 10**6


def seconds(ms):
    return "{}.{:09d}".format(*divmod(ns(ms), 10**9))


def table(header, rows, separator=","):
    return "".join(f"{line}\n" for line in [header, *(separator.join(map(str, r)) for r in rows)])


def own(*extras, time=seconds, kind="gnss"):
    """``extras`` are pairs of a column of the fixes and its value."""
    place = "t,lat,lon,alt" if kind == "gnss" else "t,x,y,z"
    header = ",".join([place, *(name for name, _ in extras)])
    return {
        "imu.csv": table("t,gx,gy,gz,ax,ay,az", [(time(t), *v) for t, *v in IMU]),
        f"{kind}.csv": table(header, [(time(t), *v, *dict(extras).values()) for t, *v in FIXES]),
    }


IMU_ONLY = {"imu.csv": own()["imu.csv"]}
SDS = (("sd_e", SD), ("sd_n", SD), ("sd_u", SD_UP))
UNEQUAL = (("sd_e", 0.01), ("sd_n", 0.02), ("sd_u", 0.04))
MOTION = (("ve", EAST), ("vn", NORTH))


def rtklib(scale="GPST", ahead_s=18, is_week=False, separator=" ", has_header=True):
    def time(ms):
        at = START + timedelta(seconds=ahead_s, milliseconds=ms)
        if is_week:
            week, second = divmod((at - datetime(1980, 1, 6)).total_seconds(), 604800)
            return f"{week:.0f}{separator}{second:.3f}"
        return at.strftime("%Y/%m/%d %H:%M:%S.%f")[:-3]

    names = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) "
    names += "sdun(m) age(s) ratio vn(m/s) ve(m/s) vu(m/s) sdvn sdve sdvu sdvne sdveu sdvun"
    rest = (1, 25, 0.02, 0.01, 0.04, 0, 0, 0, 1.0, 99.9, NORTH, EAST, 0.5, 0.2, 0.1, 0.3, 0, 0, 0)
    header = "% program   : RTKLIB ver.2.4.3\n%\n% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix)\n"
    header += f"%  {scale}    {separator}{names.replace(' ', separator)}"
    rows = [(time(t), *v, *(rest if has_header else rest[:10])) for t, *v in FIXES]
    text = table(header, rows, separator)
    return IMU_ONLY | {"rover.pos": text if has_header else text[len(header) + 1 :]}


RTK = (*UNEQUAL, ("status", 2))
RTK_MOTION = (*RTK, *MOTION, ("vu", 0.5), ("sd_ve", 0.1), ("sd_vn", 0.2), ("sd_vu", 0.3))


def nmea(kinds=("RMC", "GGA", "GST"), wrap="{}\r\n", separation=30.0):
    def angle(degrees, width, signs):
        whole, part = divmod(abs(degrees), 1)
        return f"{whole:0{width}.0f}{60 * part:010.7f},{signs[degrees < 0]}"

    text = ""
    for t, lat, lon, alt in FIXES:
        at = START + timedelta(milliseconds=t)
        time, place = at.strftime("%H%M%S.%f")[:-4], f"{angle(lat, 2, 'NS')},{angle(lon, 3, 'EW')}"
        bodies = {
            "RMC": f"A,{place},10.0,{COURSE_DEG},{at:%d%m%y},,,R",
            "GGA": f"{place},4,12,0.6,{alt - (separation or 0)},M,{separation or ''},M,1.0,0000",
            "GST": "1.0,0.03,0.01,0.0,0.02,0.01,0.04",
        }
        for body in (f"GN{kind},{time},{bodies[kind]}" for kind in kinds):
            text += wrap.format(f"${body}*{reduce(xor, body.encode()):02X}")
        text += "$GPGSV,1,1,01,05,40,083,46*40\r\n"
    return IMU_ONLY | {"receiver.txt": text}


def euroc(folder="leica0"):
    imu = [f"w_RS_S_{a} [rad s^-1]" for a in "xyz"] + [f"a_RS_S_{a} [m s^-2]" for a in "xyz"]
    places = table(
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m]", [(ns(t), *v) for t, *v in FIXES]
    )
    return {
        "mav0/imu0/data.csv": table(
            f"#timestamp [ns],{','.join(imu)}", [(ns(t), *v) for t, *v in IMU]
        ),
        f"mav0/{folder}/data.csv": places,
        "mav0/state_groundtruth_estimate0/data.csv": places.replace("520.5", "0"),
        "mav0/cam0/data.csv": f"#timestamp [ns],filename\n{ns(0)},0.png\n",
    }


def sensor_logger(platform="android", is_standardised=False):
    def zyx(vectors):
        rows = [(ns(t), t / 1000, *v[::-1]) for (t, *_), v in zip(IMU, vectors, strict=True)]
        return table("time,seconds_elapsed,z,y,x", rows)

    sign = -1 if platform == "ios" and not is_standardised else 1
    rates, forces = np.array(IMU)[:, 1:4], np.array(IMU)[:, 4:]
    gravity = np.tile([0.0, 0.0, 9.8], (len(IMU), 1))
    header = "time,seconds_elapsed,bearingAccuracy,speedAccuracy,verticalAccuracy,"
    header += "horizontalAccuracy,speed,bearing,altitude,longitude,latitude"
    fixes = [(ns(t), t / 1000, 5, SD_SPEED, SD_UP, SD, SPEED, 30, *v[::-1]) for t, *v in FIXES]
    files = {
        "Gyroscope.csv": zyx(rates.tolist()),
        "GyroscopeUncalibrated.csv": zyx((rates + 1).tolist()),
        "Accelerometer.csv": zyx((sign * (forces - gravity)).tolist()),
        "Gravity.csv": zyx((sign * gravity).tolist()),
        "Location.csv": table(header, fixes),
        "LocationNetwork.csv": table(header, fixes[:1]),
        "Annotation.csv": "",
        "Metadata.csv": f"version,platform,standardisation\n3,{platform},"
        + json.dumps(is_standardised),
    }
    return files | ({"TotalAcceleration.csv": zyx(forces.tolist())} if platform != "ios" else {})


def phyphox(platform="android"):
    def xyz(name, unit, start):
        names = [f"{name} {a}" if platform == "android" else a.upper() for a in "xyz"]
        header = ",".join(f'"{n}"' for n in ["Time (s)", *(f"{n} ({unit})" for n in names)])
        return table(header, [[f"{n:.9E}" for n in (r[0] / 1e3, *r[start:][:3])] for r in IMU])

    header = '"Time (s)","Latitude (°)","Longitude (°)","Height (m)","Velocity (m/s)",'
    header += '"Direction (°)","Horizontal Accuracy (m)","Vertical Accuracy ({})"'
    fixes = [(t / 1000, *v, SPEED, COURSE_DEG, SD, SD_UP) for t, *v in FIXES]
    return {
        "Gyroscope.csv": xyz("Gyroscope", "rad/s", 1),
        "Accelerometer.csv": xyz("Acceleration", "m/s^2", 4),
        "Linear Accelerometer.csv": xyz("Linear Acceleration", "m/s^2", 1),
        "Location.csv": table(header.format("m" if platform == "android" else "°"), fixes),
    }


VARIANCES = (1e-4, 0, 0, 0, 4e-4, 0, 0, 0, 16e-4)
_AXES = [(part, axis) for part in ("angular_velocity", "linear_acceleration") for axis in "xyz"]


def rostopic(imu="imu.csv", fixes="gnss.csv"):
    start = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
    place = "field.status.status,field.status.service,field.latitude,field.longitude,"
    place += "field.altitude," + ",".join(f"field.position_covariance{k}" for k in range(9))
    return {
        imu: table(
            start + ",".join(f"field.{part}.{axis}" for part, axis in _AXES),
            [(ns(t + 3), t, ns(t), "imu_link", *v) for t, *v in IMU],
        ),
        fixes: table(
            f"{start}{place},field.position_covariance_type",
            [(ns(t + 90), t, ns(t), "gps", 2, 1, *v, *VARIANCES, 2) for t, *v in FIXES],
        ),
    }


def side_by_side(time, imu_header, fix_header, imu_rows, fix_rows, holds=False):
    """One table with a row for each time. ``holds`` repeats the last fix in the rows between."""
    imu, fixes = ({t: v for t, *v in rows} for rows in (imu_rows, fix_rows))
    rows, fix = [], [""] * len(fix_header)
    for t in sorted({*imu, *fixes}):
        fix = fixes.get(t, fix if holds else [""] * len(fix_header))
        rows.append((seconds(t), *imu.get(t, [""] * len(imu_header)), *fix))
    return {"all.csv": table(",".join([time, *imu_header, *fix_header]), rows)}


def single(holds=False, prefix=""):
    imu = [f"{part}_{axis}" for part in ("gyro", "accel") for axis in "xyz"]
    names = [prefix + name for name in ("lat", "lon", "alt", "sd_e", "sd_n", "sd_u")]
    return side_by_side("time", imu, names, IMU, [(*f, SD, SD, SD_UP) for f in FIXES], holds)


def plotjuggler(element="[{}]", stamps=("sec", "nanosec")):
    def stamp(t):
        return divmod(ns(t), 10**9) if stamps else (seconds(t),)

    header = [f"header/stamp/{part}" for part in stamps] or ["header/stamp"]
    imu = [f"/imu/data/{name}" for name in (*header, *map("/".join, _AXES))]
    variances = [f"position_covariance{element.format(4 * k, k, k)}" for k in range(3)]
    fix = [*header, "latitude", "longitude", "altitude", "status/status", *variances]
    return side_by_side(
        "__time",
        imu,
        [f"/ublox/fix/{name}" for name in fix],
        [(t + 3, *stamp(t), *v) for t, *v in IMU],
        [(t + 1, *stamp(t), *v, 2, *VARIANCES[::4]) for t, *v in FIXES],
    )


PHONE = (*SDS, *MOTION, ("sd_ve", SD_SPEED), ("sd_vn", SD_SPEED))
_FROM_ZERO = own(*SDS, *MOTION, time=lambda ms: ms / 1000)
TOOLS = {
    "rtklib": (rtklib(), own(*RTK_MOTION)),
    "rtklib, with the IMU in GPS time too": (rtklib(ahead_s=0), own(*RTK_MOTION)),
    "rtklib in UTC": (rtklib("UTC", 0), own(*RTK_MOTION)),
    "rtklib in JST": (rtklib("JST", 9 * 3600), own(*RTK_MOTION)),
    "rtklib by week, with commas": (rtklib(is_week=True, separator=","), own(*RTK_MOTION)),
    "rtklib without a header": (rtklib(has_header=False), own(*RTK)),
    "nmea": (nmea(), own(*RTK, *MOTION)),
    "nmea in another order": (nmea(("GGA", "GST", "RMC")), own(*RTK, *MOTION)),
    "nmea without dates": (nmea(("GGA",)), own(("status", 2))),
    "nmea among other things": (nmea(wrap="\0\xb5b\x01 NMEA,{},17564\n"), own(*RTK, *MOTION)),
    "euroc": (euroc(), own(kind="position")),
    "euroc with vicon": (euroc("vicon0"), own(kind="position")),
    "sensor logger": (sensor_logger(), own(*PHONE)),
    "sensor logger on iOS": (sensor_logger("ios"), own(*PHONE)),
    "sensor logger, standardised": (sensor_logger("ios", True), own(*PHONE)),
    "phyphox": (phyphox(), _FROM_ZERO),
    "phyphox on iOS": (phyphox("ios"), _FROM_ZERO),
    "rostopic": (rostopic(), own(*RTK)),
    "rostopic under any name": (rostopic("_slash_a.csv", "b.txt"), own(*RTK)),
    "one table": (single(), own(*SDS)),
    "one table with fixes held": (single(holds=True, prefix="gps_"), own(*SDS)),
    "plotjuggler": (plotjuggler(), own(*RTK)),
    "plotjuggler with matrices": (plotjuggler("/[{1};{2}]", ()), own(*RTK)),
}
"""Each tool's files, and the same data in our own layout."""


def write(folder, files):
    """Write the files, and return the path to open."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return folder / "all.csv" if "all.csv" in files else folder
