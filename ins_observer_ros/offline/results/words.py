"""Formats durations, codes and counts of dropped samples for messages."""

from collections.abc import Mapping

INTENDED_DROP_REASONS = ("thinned", "switched_off", "low_status")
"""Samples that come faster than needed, or that a parameter excludes, are not faults."""


def format_duration(time_s: float) -> str:
    if time_s < 600.0:
        return f"{time_s:.2f} s" if time_s < 1.0 else f"{time_s:.1f} s"
    return f"{time_s / 60.0:.1f} min" if time_s < 7200.0 else f"{time_s / 3600.0:.1f} h"


def format_code(code: str) -> str:
    return code.replace("_", " ")


def faulty_drops(dropped: Mapping[str, int]) -> dict[str, int]:
    return {
        reason: count for reason, count in dropped.items() if reason not in INTENDED_DROP_REASONS
    }


def format_reasons(dropped: Mapping[str, int]) -> str:
    ranked = sorted(dropped.items(), key=lambda item: -item[1])
    return ", ".join(f"{format_code(reason)}: {count:,}" for reason, count in ranked if count)
