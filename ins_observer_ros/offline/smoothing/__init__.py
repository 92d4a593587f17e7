"""The fixed-interval smoother for a whole log. Start reading at ``smoother``."""

from .smoother import Smoother

__all__ = ["Smoother"]
