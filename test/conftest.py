"""What every test folder shares: the recordings, loopback DDS, and CI's rule on skips."""

import gc
import importlib.util
import os
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# Humble's pytest 6.2 has no `pythonpath` setting.
sys.path[:0] = [
    str(ROOT),
    *(str(ROOT / "test" / n) for n in ("helpers", "config", "navigation/faults", "io/logs")),
]

from scripts import loopback  # noqa: E402

# rosdep has no key for these, so `colcon test` runs without them. `make test` has them all.
FROM_PIP_ONLY = "evo|geojson|lz4|mcap|mcap_ros2|pymavlink|pyulog|rosbags|tqdm|zstandard"

loopback.confine()


def pytest_collection_finish():
    """A simulated run is a long list of tuples, which the collector would scan again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds the public recordings/ and logs/."""
    folder = os.environ.get("INS_OBSERVER_DATA")
    if not folder:
        pytest.skip("set INS_OBSERVER_DATA to the folder that holds recordings/ and logs/")
    return Path(folder).resolve()


def _skip_for_want_of_pip(report):
    said = f"{report.longrepr}{report.capstderr}" if report.failed else ""
    wanted = re.search(rf"(?:No module named '|pip install )({FROM_PIP_ONLY})\b", said)
    if wanted and not importlib.util.find_spec(wanted[1]):
        report.outcome = "skipped"
        report.longrepr = (report.fspath, 0, f"needs {wanted[1]}: run `make test`")


def _fail_if_skipped_for_ros(report):
    if not os.environ.get("INS_OBSERVER_REQUIRE_ROS"):
        _skip_for_want_of_pip(report)
    if report.skipped and os.environ.get("INS_OBSERVER_REQUIRE_ROS"):
        reason = str(report.longrepr)
        if re.search(r"could not import '(rclpy|(?!px4)\w+_msgs|robot_localization)", reason):
            report.outcome = "failed"
            report.longrepr = f"INS_OBSERVER_REQUIRE_ROS is set, but: {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _fail_if_skipped_for_ros((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _fail_if_skipped_for_ros((yield).get_result())
