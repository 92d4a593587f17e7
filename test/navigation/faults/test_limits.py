"""The stated limits: within them it navigates, and past them memory stays bounded."""

import gc
import re
import sys
from pathlib import Path
from types import FunctionType, ModuleType

import pytest
from fault_kit import START_NS, Case, accuracy, base, navigate, same

import ins_observer_ros
from ins_observer_ros import (
    GnssFix,
    ImuSample,
    MagneticField,
    Navigator,
    PositionFix,
    StaticTransform,
)
from ins_observer_ros.navigation.intake.imu_signals import _MESSAGES
from ins_observer_ros.sensors.common.reporter import _WHY_DROPPED
from ins_observer_ros.sim import Rig, SensorErrors

SD_M = (1.0, 1.0, 1.0)


def size_of(root):
    """The bytes of all data that can be reached from an object."""
    seen, waiting, size = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            size += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return size


def fix(k, step_ns):
    return GnssFix(START_NS + k * step_ns, 48.0 + 1e-9 * (k % 97), 11.0, 500.0, SD_M)


def imu(k, frame_id=""):
    return ImuSample(START_NS + k * 10**7, (0.0, 0.0, 0.0), (0.0, 0.0, 9.81), frame_id)


FLOODS = {
    "fixes_and_no_imu": lambda k: [fix(k, 10**8)],
    "fixes_after_the_imu_stopped": lambda k: [fix(k, 10**5)] if k else [imu(0)],
    "imu_and_no_fixes": lambda k: [imu(k)],
    "aid_at_1_khz": lambda k: [
        imu(k // 10) if k % 10 == 0 else MagneticField(START_NS + k * 10**6, (2e-5, 0.0, -4e-5))
    ],
    "ever_new_transforms": lambda k: [StaticTransform("a", f"b{k}", SD_M, (0.0, 0.0, 0.0, 1.0))],
    "ever_new_frame_ids": lambda k: [imu(k, f"imu{k}")],
}


@pytest.mark.parametrize("name", FLOODS)
def test_a_flood_does_not_grow_memory(name):
    navigator, sizes = Navigator(), []
    for batch in (range(5000), range(5000, 10000)):
        for k in batch:
            for sample in FLOODS[name](k):
                navigator.add(sample)
        sizes.append(size_of(navigator))
    assert sizes[1] < sizes[0] + 20_000
    assert sizes[1] < 5_000_000


def test_a_pose_gets_through_a_flood():
    navigator = Navigator()
    navigator.add(imu(0))
    for k in range(5000):
        navigator.add(fix(k + 10**5, 10**5))
    navigator.set_pose((3.0, 4.0, 0.0), (0.0, 0.0, 0.0, 1.0), 0.1, 0.1)
    assert navigator.health().inputs["fix"].dropped["flood"] > 0
    assert navigator.add(imu(1)).position_map_m == pytest.approx((3.0, 4.0, 0.0), abs=0.01)


def test_fixes_without_an_imu_are_named():
    outcome = navigate([fix(k, 10**8) for k in range(100)])
    assert [notice.code for notice in outcome.notices] == ["fix_no_imu"]


@pytest.mark.parametrize(
    ("imu_hz", "fix_hz", "duration_s"),
    [(10.0, 1.0, 60.0), (1000.0, 10.0, 15.0), (50.0, 50.0, 15.0)],
)
def test_the_ends_of_the_range_of_rates(imu_hz, fix_hz, duration_s):
    rig = Rig(imu_rate_hz=imu_hz, fix_rate_hz=fix_hz)
    run = base(duration_s=duration_s, rig=rig, errors=SensorErrors(fix_sd_m=0.05))
    outcome = navigate(run.samples)
    assert not outcome.notices
    inputs = outcome.health.inputs
    assert (inputs["imu"].rate_hz, inputs["fix"].rate_hz) == pytest.approx((imu_hz, fix_hz))
    errors = Case(run, same()).errors(outcome, duration_s - 3.0)
    assert set(errors.status) == {"navigating"}
    assert (accuracy(errors) < (0.3, 0.3, 5.0)).all(), accuracy(errors)


def test_a_local_position_past_the_limit_is_refused():
    outcome = navigate([imu(0), PositionFix(START_NS, (690e3, 5330e3, 0.0)), imu(1)])
    assert outcome.dropped("fix") == {"too_far": 1}
    assert "Subtract an origin" in outcome.notices[0].message


def test_the_troubleshooting_page_has_every_notice():
    package = Path(ins_observer_ros.__file__).parent
    source = "".join(path.read_text("utf-8") for path in package.glob("[ns]*/**/*.py"))
    codes = set(re.findall(r'\.(?:warn|warn_until_cleared)\(\s*"(\w+)"', source))
    tree = (package / "navigation" / "frames" / "tree.py").read_text("utf-8")
    codes |= set(re.findall(r'\._name\(\s*"(\w+)"', tree))
    page = (Path(__file__).parents[3] / "docs" / "troubleshooting.md").read_text("utf-8")
    assert len(codes) > 8
    missing = [code for code in (*codes, *_MESSAGES) if f"`{code}`" not in page]
    assert missing + [reason for reason in _WHY_DROPPED if f"_{reason}`" not in page] == []
