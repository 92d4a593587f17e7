"""Times, codes and counts as people read them."""

from collections.abc import Mapping

NO_FAULTS = ("thinned", "switched_off", "low_status")


def duration(time_s: float) -> str:
    if time_s < 600.0:
        return f"{time_s:.2f} s" if time_s < 1.0 else f"{time_s:.1f} s"
    return f"{time_s / 60.0:.1f} min" if time_s < 7200.0 else f"{time_s / 3600.0:.1f} h"


def spoken(code: str) -> str:
    return code.replace("_", " ")


def faults(dropped: Mapping[str, int]) -> dict[str, int]:
    """Without the samples that were more frequent than needed, or that a parameter turns away."""
    return {reason: count for reason, count in dropped.items() if reason not in NO_FAULTS}


def reasons(dropped: Mapping[str, int]) -> str:
    ranked = sorted(dropped.items(), key=lambda item: -item[1])
    return ", ".join(f"{spoken(reason)}: {count:,}" for reason, count in ranked if count)
