"""Holding a value within limits."""

from mgenvs.core.compiled import helper


@helper
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def take_up(
    deficit_kw: float, power_kw: float, low_kw: float, high_kw: float
) -> tuple[float, float]:
    """Move a source within its limits to cover a deficit, or a surplus if that is negative.

    Returns the deficit that is left and the source's new power.
    """
    moved_kw = clip(deficit_kw, low_kw - power_kw, high_kw - power_kw)
    return deficit_kw - moved_kw, power_kw + moved_kw
