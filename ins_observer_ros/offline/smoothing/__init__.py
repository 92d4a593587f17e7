"""The best trajectory that a whole log gives: see docs/smoothing.md."""

from .smoother import Smoother

__all__ = ["Smoother"]
