"""A backlog, delivered topic by topic in any order, gives the undisturbed result."""

from itertools import permutations

import pytest

from ins_observer_ros import GnssFix, ImuSample, Navigator, StaticTransform, WheelSpeed
from ins_observer_ros.io.messages.inbox import MAX_WAIT_NS, SECOND_NS, Inbox
from ins_observer_ros.sim import Rig, simulate

KINDS = (ImuSample, GnssFix, WheelSpeed)
RUN = simulate("car", duration_s=20.0, rig=Rig(imu_rate_hz=25.0, aids=("wheel",)))
SAMPLES = [sample for sample in RUN.samples if not isinstance(sample, StaticTransform)]
START_NS = SAMPLES[0].arrival_ns


def at(t_s):
    return START_NS + round(t_s * SECOND_NS)


def receive(taken_at, clock_error_ns=lambda sample: 0):
    """``taken_at`` gives each sample's time of delivery, or None if it is lost."""
    navigator, inbox, out, now = Navigator(), Inbox(), [], [0]
    for transform in set(RUN.samples) - set(SAMPLES):
        navigator.add(transform)

    def deliver(sample, arrival_ns):
        if estimate := navigator.add(sample._replace(arrival_ns=arrival_ns)):
            out.append((now[0] - sample.arrival_ns, estimate))

    queues = {kind: inbox.open(deliver) for kind in KINDS}
    events = [(t, sample) for sample in SAMPLES if (t := taken_at(sample))]
    events += [(at(k / 4), None) for k in range(120)]
    for now[0], sample in sorted(events, key=lambda event: event[0]):
        if sample:
            sent_ns = sample.arrival_ns + clock_error_ns(sample)
            inbox.put(queues[type(sample)], sample, sent_ns, now[0], now[0])
        else:
            inbox.release(now[0])
    waits_ns, estimates = zip(*out, strict=True)
    return estimates, navigator.health(), max(waits_ns), inbox


CALM, CALM_HEALTH, *_ = receive(lambda sample: sample.arrival_ns)


def assert_undisturbed(estimates, health):
    assert len(estimates) == len(CALM)
    assert estimates[-1].position_map_m == pytest.approx(CALM[-1].position_map_m, abs=1e-6)
    assert health.notices == CALM_HEALTH.notices
    for name, counts in health.inputs.items():
        assert counts.dropped == CALM_HEALTH.inputs[name].dropped


@pytest.mark.parametrize("repairs_s", list(permutations((0.0, 0.7, 2.9))))
@pytest.mark.parametrize("pause_s", [4.0, 9.0])
def test_a_pause_changes_nothing(pause_s, repairs_s):
    def taken_at(sample):
        back_ns = at(6.0 + pause_s + repairs_s[KINDS.index(type(sample))])
        return back_ns if at(6.0) < sample.arrival_ns < back_ns else sample.arrival_ns

    hours_off = {ImuSample: 0, GnssFix: 3600 * SECOND_NS, WheelSpeed: -7200 * SECOND_NS}
    estimates, health, _, inbox = receive(taken_at, lambda sample: hours_off[type(sample)])
    assert_undisturbed(estimates, health)
    assert inbox.worst_lag_ns > (pause_s - 0.1) * SECOND_NS


def test_late_fixes_never_hold_up_a_prompt_imu():
    def taken_at(sample):
        is_late = isinstance(sample, GnssFix) and at(5.0) < sample.arrival_ns < at(19.0)
        return -(-sample.arrival_ns // 800_000_000) * 800_000_000 if is_late else sample.arrival_ns

    estimates, health, longest_wait_ns, inbox = receive(taken_at)
    assert_undisturbed(estimates, health)
    assert longest_wait_ns == inbox.worst_lag_ns == 0


@pytest.mark.parametrize(("ends_s", "longest_s"), [(3.0, 4.0), (7.0, 4.3 + MAX_WAIT_NS * 1e-9)])
def test_a_sensor_that_has_ended_is_not_waited_for_long(ends_s, longest_s):
    def taken_at(sample):
        if isinstance(sample, GnssFix) and sample.arrival_ns > at(ends_s):
            return None
        return at(10.0) if at(6.0) < sample.arrival_ns < at(10.0) else sample.arrival_ns

    estimates, _, longest_wait_ns, inbox = receive(taken_at)
    assert (len(estimates), inbox.held) == (len(CALM), 0)
    assert longest_wait_ns <= longest_s * SECOND_NS


@pytest.mark.parametrize("step_s", [-30, 30])
@pytest.mark.parametrize("kind", KINDS)
def test_setting_a_senders_clock_is_no_backlog(kind, step_s):
    def clock_error_ns(sample):
        return step_s * SECOND_NS * (isinstance(sample, kind) and sample.arrival_ns > at(8.0))

    estimates, health, longest_wait_ns, inbox = receive(lambda s: s.arrival_ns, clock_error_ns)
    assert_undisturbed(estimates, health)
    assert longest_wait_ns == inbox.worst_lag_ns == 0


def test_in_a_backlog_no_aid_passes_the_imu():
    inbox, order = Inbox(), []
    imu, wheel = (inbox.open(lambda name, _: order.append(name)) for _ in range(2))
    for queue in (imu, wheel):
        inbox.put(queue, "prompt", at(0.0), at(0.0), at(0.0))
    for queue, name, t_s in ((imu, "first", 0.01), (wheel, "wheel", 0.1), (imu, "second", 0.02)):
        inbox.put(queue, name, at(t_s), at(2.0), at(2.0))
    inbox.put(imu, "third", at(0.11), at(2.0), at(2.0))
    assert order[2:] == ["first", "second", "wheel", "third"]
