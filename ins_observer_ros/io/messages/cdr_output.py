"""Serializes Odometry and TF messages directly to little-endian CDR, for the node and for bags.

The fields follow a four-byte preamble, and each is aligned to its own size. A string consists of
its length, its text and a zero byte. After the frame names, both messages contain only doubles.
"""

from collections.abc import Sequence
from functools import lru_cache
from struct import Struct

from ...geometry.pose import Edge
from ...navigation.estimate import Estimate, Uncertainty

_PREAMBLE = b"\x00\x01\x00\x00"
_COUNT = Struct("<I")
_STAMP = Struct("<iI")
_POSE = Struct("<7d")
_TWIST = Struct("<6d")


def odometry(estimate: Estimate, map_frame: str, base_frame: str) -> bytes:
    pose_covariance, twist_covariance = _covariances(estimate.uncertainty)
    return b"".join((
        _PREAMBLE,
        _STAMP.pack(*divmod(estimate.stamp_ns, 1_000_000_000)),
        _frames(map_frame, base_frame, 0),
        _POSE.pack(*estimate.position_map_m, *estimate.q_map_base),
        pose_covariance,
        _TWIST.pack(*estimate.velocity_base_mps, *estimate.rate_base_radps),
        twist_covariance,
    ))  # fmt: skip


def transforms(edges: Sequence[Edge]) -> bytes:
    data = _PREAMBLE + _COUNT.pack(len(edges))
    for stamp_ns, parent, child, (position_m, q) in edges:
        data += _STAMP.pack(*divmod(stamp_ns, 1_000_000_000))
        data += _frames(parent, child, (len(data) - len(_PREAMBLE)) % 8)
        data += _POSE.pack(*position_m, *q)
    return data


@lru_cache(maxsize=16)
def _frames(parent: str, child: str, offset: int) -> bytes:
    """Serialize two names from ``offset`` bytes after a multiple of eight, and pad for a double."""
    data = b""
    for name, alignment in ((parent, 4), (child, 8)):
        text = name.encode() + b"\x00"
        data += _COUNT.pack(len(text)) + text
        data += bytes(-(offset + len(data)) % alignment)
    return data


@lru_cache(maxsize=1)
def _covariances(uncertainty: Uncertainty) -> tuple[bytes, bytes]:
    return (
        uncertainty.pose_covariance.astype("<f8").tobytes(),
        uncertainty.twist_covariance.astype("<f8").tobytes(),
    )
