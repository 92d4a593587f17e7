"""What every test folder shares: the recordings, loopback DDS, and CI's rule on skips."""

import os
import re
from pathlib import Path

import pytest

from scripts import loopback

loopback.confine()


@pytest.fixture(scope="session")
def data_dir():
    """The folder that holds the public recordings/ and logs/."""
    folder = os.environ.get("INS_OBSERVER_DATA")
    if not folder:
        pytest.skip("set INS_OBSERVER_DATA to the folder that holds recordings/ and logs/")
    return Path(folder).resolve()


def _fail_if_skipped_for_ros(report):
    if report.skipped and os.environ.get("INS_OBSERVER_REQUIRE_ROS"):
        reason = str(report.longrepr)
        if re.search(r"could not import '(rclpy|\w+_msgs|robot_localization)", reason):
            report.outcome = "failed"
            report.longrepr = f"INS_OBSERVER_REQUIRE_ROS is set, but: {reason}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _fail_if_skipped_for_ros((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _fail_if_skipped_for_ros((yield).get_result())
