"""Signed permutations of the axes, written as text: "x -z y" maps (x, y, z) to (x, -z, y)."""

from collections.abc import Callable

import numpy as np

from .rotation import Array, Vector

PLAIN = "x y z"


def is_axes(text: str) -> bool:
    return sorted(word.removeprefix("-") for word in text.split()) == list("xyz")


def axes_matrix(text: str) -> Array:
    matrix = np.zeros((3, 3))
    for row, word in enumerate(text.split()):
        matrix[row, "xyz".index(word[-1])] = -1.0 if word[0] == "-" else 1.0
    return matrix


def axes_text(matrix: Array) -> str:
    return " ".join("-" * bool(row.sum() < 0.0) + "xyz"[np.abs(row).argmax()] for row in matrix)


def converter(text: str, scale: float) -> Callable[[Vector], Vector]:
    """Returns a function that permutes the axes of a vector and multiplies it by ``scale``."""
    matrix = axes_matrix(text)
    (i, j, k), (a, b, c) = np.abs(matrix).argmax(axis=1).tolist(), (scale * matrix.sum(1)).tolist()
    return lambda v: (a * v[i], b * v[j], c * v[k])
