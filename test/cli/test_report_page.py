"""``report.html``."""

import json
import re
from html.parser import HTMLParser

import numpy as np

from ins_observer_ros import GnssFix, Navigator
from ins_observer_ros.io.logs import OnboardEstimate, Stream
from ins_observer_ros.navigation.health import FixOutcome
from ins_observer_ros.offline.report.history import History
from ins_observer_ros.offline.report.page import write_report
from ins_observer_ros.offline.report.plots import ReportPlots
from ins_observer_ros.offline.rows import in_batches
from ins_observer_ros.offline.series import PeakSeries
from ins_observer_ros.sim import simulate

NASTY = """<script>alert("&amp;")</script>"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.texts.append(data)


def filled(history, estimates):
    for rows in in_batches(history.record_each(estimates, Navigator().health)):
        history.add(rows)
    return history


def test_the_verdict_comes_first_and_nothing_is_fetched(flight_out):
    page = Page(flight_out / "report.html")
    text = "\n".join(page.texts)
    titles = ["heading was found after", "of 106 fixes were used", "Track", "Attitude", "Velocity"]
    places = [text.index(title) for title in [*titles, "IMU biases", "Innovations"]]
    assert places == sorted(places)
    assert not page.tags & {"script", "link", "img", "iframe"}
    assert not page.attributes & {"src", "href"}
    assert not re.search(r"url\(|@import|\bnan\b", (flight_out / "report.html").read_text("utf-8"))


def test_names_stay_text(flight, flight_out, tmp_path):
    summary = json.loads((flight_out / "summary.json").read_text())
    summary["input"] = {"path": f"/logs/{NASTY}/<img src=x>\udcff", "format": NASTY}
    summary["log_warnings"], summary["notices"] = [NASTY], [{"code": "c", "message": NASTY}]
    history = filled(History(), filter(None, map(Navigator().add, flight.samples[:300])))
    write_report(tmp_path / "r.html", summary, history, [Stream(NASTY, NASTY, 1, None)], NASTY)
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "img"}
    assert page.texts.count(NASTY) == 5


def test_outliers_and_the_logs_own_estimate_are_shown(cli, as_folder, flight, tmp_path):
    samples = list(flight.samples)
    late = [k for k, sample in enumerate(samples) if isinstance(sample, GnssFix)][80]
    samples[late] = samples[late]._replace(latitude_deg=48.001)
    log = as_folder(samples)
    (log / "heading.csv").write_text("t,yaw\n1700000005,0.1\n1700000006,0.2\n")
    assert cli("run", log, "--out", tmp_path / "out").code == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "1 dropped (outlier: 1)" in page
    assert page.count('class="dots dropped"') == 4  # on the track and in each innovation
    assert page.count('class="line onboard"') == 1  # a heading has no roll or pitch


def test_thinning_keeps_every_peak():
    series, t_s = PeakSeries(3, 500), np.arange(360_000) / 10.0
    values = np.random.default_rng(0).normal(size=(len(t_s), 2))
    peaks = np.arange(1234, len(t_s), 30_000)
    values[peaks, 0], values[peaks + 1, 1] = 100.0, -100.0
    for start in range(0, len(t_s), 2000):
        series.add(t_s[start : start + 2000], values[start : start + 2000])
    assert 150 < len(series.rows) <= 500
    assert series.rows[series.rows[:, 1] == 100.0, 0].tolist() == t_s[peaks].tolist()
    assert series.rows[series.rows[:, 2] == -100.0, 0].tolist() == t_s[peaks + 1].tolist()


def test_ten_hours_stay_small(flight_out, tmp_path):
    """Noise in every series, which gives the largest file."""
    last = list(filter(None, map(Navigator().add, simulate("car", duration_s=1.0).samples)))[-1]
    noise = [tuple(row) for row in np.random.default_rng(0).normal(size=(18_000, 4)).tolist()]
    history = History()

    def estimates():
        for k, n in enumerate(noise):
            stamp_ns = 2 * k * 10**9
            history.add_fix(FixOutcome(stamp_ns, n[1:], n[:3], (1.0, 1.0, 1.0), k % 9 > 0))
            state = {"position_map_m": n[:3], "velocity_map_mps": n[1:], "q_map_base": n}
            yield last._replace(stamp_ns=stamp_ns, **state)

    filled(history, estimates())
    history.add_onboard(OnboardEstimate(2 * k * 10**9, n, None, n[:3]) for k, n in enumerate(noise))
    summary = json.loads((flight_out / "summary.json").read_text())
    write_report(tmp_path / "r.html", summary, history, [], "")
    assert ">9 h<" in ReportPlots(history).status()
    assert (tmp_path / "r.html").stat().st_size < 700_000


def test_a_clock_that_is_set_in_mid_run_does_not_stretch_the_plots():
    history = History()
    navigator = Navigator(on_fix=history.add_fix)
    before, after = (simulate("car", duration_s=3.0, start_ns=t).samples for t in (0, 10**18))
    filled(history, filter(None, map(navigator.add, before + after)))
    for series in (history.status, history.used_fixes, history.gyro_bias_degps[0]):
        assert 5.5 < series.rows[-1, 0] < 6.1
