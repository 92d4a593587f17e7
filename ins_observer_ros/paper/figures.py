"""Writes the results of the paper's simulation: errors.csv and the paper's two figures."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..geometry.rotation import Array, from_matrix, to_rpy
from .experiment import ExperimentStep, StepErrors, run_experiment
from .theorem import ExtendedPose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATE_LABELS = (
    *(f"{angle} (deg)" for angle in ("roll", "pitch", "yaw")),
    *(f"position {axis} (m)" for axis in "xyz"),
    *(f"velocity {axis} (m/s)" for axis in "xyz"),
)
_ERROR_LABELS = ("attitude (deg)", "velocity (m/s)", "position (m)", "Lyapunov function")


def write_paper_results(out_dir: str | os.PathLike[str]) -> list[Path]:
    """Runs the experiment and writes errors.csv, estimates.png and errors.png."""
    estimates_figure, errors_figure = _new_figure(12.0, 7.0), _new_figure(7.0, 8.0)
    steps = list(run_experiment())
    errors = np.array([step.errors() for step in steps])
    _draw_estimates(estimates_figure, steps)
    _draw_errors(errors_figure, errors)

    files = {name: io.BytesIO() for name in ("errors.csv", "estimates.png", "errors.png")}
    np.savetxt(
        files["errors.csv"], errors, "%.9g", ",", header=",".join(StepErrors._fields), comments=""
    )
    estimates_figure.savefig(files["estimates.png"], format="png")
    errors_figure.savefig(files["errors.png"], format="png")
    folder = Path(out_dir)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        partial = folder / f".{name}.partial"
        partial.write_bytes(content.getvalue())
        partial.replace(folder / name)
    return [folder / name for name in files]


def _new_figure(width_in: float, height_in: float) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(
            "the figures need matplotlib, which is not installed: run pip install matplotlib"
        ) from None
    return Figure(figsize=(width_in, height_in), dpi=110, constrained_layout=True)


def _draw_estimates(figure: "Figure", steps: Sequence[ExperimentStep]) -> None:
    t_s = [step.t_s for step in steps]
    true = _state_table([step.truth for step in steps])
    estimated = _state_table([step.observer.estimate for step in steps])
    grid = np.asarray(figure.subplots(3, 3, sharex=True))
    for k, axes in enumerate(grid.T.flat):
        axes.plot(t_s, true[:, k], color="black", linewidth=1.0, label="true")
        axes.plot(t_s, estimated[:, k], "--", color="tab:red", label="estimated")
        axes.set(ylabel=_STATE_LABELS[k], xlim=(t_s[0], t_s[-1]))
        axes.grid(alpha=0.3)
    for axes in grid[-1]:
        axes.set_xlabel("time (s)")
    grid[0, 0].legend()
    figure.suptitle("Attitude, position and velocity in the paper's frame (z down)")


def _state_table(poses: Sequence[ExtendedPose]) -> Array:
    """One row for each pose. The columns are in the order of ``_STATE_LABELS``."""
    angles_deg = np.degrees([to_rpy(from_matrix(pose.R)) for pose in poses])
    # Break the line where an angle wraps.
    angles_deg[1:][np.abs(np.diff(angles_deg, axis=0)) > 180.0] = np.nan
    V = np.array([pose.V for pose in poses])
    return np.hstack([angles_deg, V[:, :, 1], V[:, :, 0]])


def _draw_errors(figure: "Figure", errors: Array) -> None:
    t_s, *columns = errors.T
    grid = np.asarray(figure.subplots(4, 1, sharex=True))
    for axes, label, values in zip(grid, _ERROR_LABELS, columns, strict=True):
        axes.plot(t_s, values, color="tab:red")
        axes.set(ylabel=label, xlim=(t_s[0], t_s[-1]))
        axes.grid(alpha=0.3)
    grid[-1].set(yscale="log", xlabel="time (s)")
    figure.suptitle("Errors of the estimate")
