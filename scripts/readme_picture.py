"""Draws docs/convergence.png: the default navigator, started upside down on a simulated flight.

Run it as ``.venv/bin/python -m scripts.readme_picture``.
"""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ins_observer_ros import Config, Navigator
from ins_observer_ros.geometry.rotation import from_rpy, to_matrix
from ins_observer_ros.sim import Rig, SensorErrors, simulate

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "convergence.png"
DURATION_S = 6.0
SHOWN_S = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 6.0)
TRUTH, ESTIMATE = "0.35", "#d1495b"
# An aircraft's body, wing, tailplane and fin, as polygons: forward, left, up.
PARTS = (
    ((1.2, 0, 0), (0.6, 0.12, 0), (-1.1, 0, 0), (0.6, -0.12, 0)),
    ((0.55, 0, 0), (0.1, 1.2, 0), (-0.1, 1.2, 0), (0.05, 0, 0), (-0.1, -1.2, 0), (0.1, -1.2, 0)),
    ((-0.7, 0, 0), (-1.1, 0.45, 0), (-1.1, -0.45, 0)),
    ((-0.4, 0, 0), (-0.95, 0, 0.85), (-1.15, 0, 0.85), (-1.1, 0, 0)),
)
VIEW = np.array([(0.87, 0.5, 0.0), (-0.19, 0.32, 0.93)])  # from the side, and 22 degrees above


def draw(axes, q, colour: str) -> None:
    projection = VIEW @ np.array(to_matrix(tuple(q)))
    for part in PARTS:
        axes.fill(
            *projection @ np.transpose(part), color=colour, alpha=0.6 + 0.4 * (part is PARTS[-1])
        )
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.25, 1.25), aspect="equal", xticks=(), yticks=())
    axes.spines[:].set_visible(False)


def main() -> None:
    run = simulate(
        "paper", duration_s=DURATION_S, errors=SensorErrors(fix_sd_m=0.1), rig=Rig(fix_rate_hz=10.0)
    )
    navigator = Navigator(Config(run.parameters))
    # It is told, wrongly, that it is upside down.
    navigator.set_pose((0.0, 0.0, 0.0), from_rpy(0.99 * math.pi, 0.0, 0.0), 1.0, math.pi)
    estimates = [estimate for sample in run.samples if (estimate := navigator.add(sample))]
    errors = run.truth.errors(estimates)
    angle_deg = np.degrees(np.linalg.norm(errors.attitude_rad, axis=1))

    figure = Figure(figsize=(8.5, 3.2), layout="constrained")
    grid = figure.add_gridspec(3, len(SHOWN_S), height_ratios=(1.0, 1.0, 0.9))
    curve = figure.add_subplot(grid[2, :])
    curve.plot(errors.t_s, angle_deg, color=ESTIMATE)
    curve.set(xlabel="time (s)", ylabel="error (°)", yticks=(0, 90, 180), ylim=(-15, 195))
    curve.spines[["top", "right"]].set_visible(False)
    curve.grid(alpha=0.3)
    for column, t_s in enumerate(SHOWN_S):
        row = int(np.argmin(abs(errors.t_s - t_s)))
        above, below = (figure.add_subplot(grid[k, column]) for k in range(2))
        draw(above, run.truth.q_map_base[np.argmin(abs(run.truth.t_s - t_s))], TRUTH)
        draw(below, estimates[row].q_map_base, ESTIMATE)
        above.set_title(f"{t_s:g} s", fontsize=10)
        curve.plot(errors.t_s[row], angle_deg[row], "o", color=ESTIMATE)
        if column == 0:
            above.set_ylabel("truth")
            below.set_ylabel("estimate")
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
