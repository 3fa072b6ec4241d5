"""Meters that count energy up."""

import re

import numpy as np

from mgenvs.compiled import Floats
from mgenvs.errors import InputError
from mgenvs.reader import gaps
from mgenvs.reader.reading import GAP_OPTIONS, Reading
from mgenvs.reader.stamps import HOUR_S, Seconds, Stamps

BEYOND_DOUBT = 48  # rises
_COUNTER_WORDS = re.compile(r"cumul|counter|register|reading|stand\b|index|lifetime", re.IGNORECASE)


def is_counter(reading: Reading, is_energy: bool, times: Stamps, figures: Floats) -> bool:
    """Energy that never falls is a counter if its name or its height says so."""
    if reading.options.energy is not None:
        if not is_energy:
            raise reading.error("is not in a unit of energy, so leave out `energy`.")
        return reading.options.energy == "counter"
    ordered = figures[np.argsort(times.seconds, kind="stable")]
    changes = np.diff(known := ordered[~np.isnan(ordered)])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    is_named = any(map(_COUNTER_WORDS.search, reading.table.header(reading.columns[0])))
    if not is_energy or not rises or rises < 8 * falls:
        return False
    if rises < 3 and not is_named and known[0] < 100 * changes.max():
        return False
    if is_named or known[0] > 20 * changes.max():
        if not is_named and rises < BEYOND_DOUBT:
            reading.notes.append("only rises, and was read as a counter. If not, set `energy`")
        return True
    raise reading.error(
        f"has energy that hardly ever falls in column {reading.table.names[reading.columns[0]]!r}. "
        f'Set energy = "counter" if it adds up, or else energy = "per-interval".'
    )


def counted(
    reading: Reading, seconds: Seconds, times: Stamps, readings: Floats, step_s: int
) -> tuple[Seconds, Seconds, Floats]:
    """The mean power between readings. The energy of a gap is known, and is spread evenly."""
    known = ~np.isnan(readings)
    seconds, rows, rises = seconds[known], times.rows[known], np.diff(readings[known])
    if not len(rises):
        raise reading.error("has only one reading of its counter.")
    durations, option = np.diff(seconds), reading.options.gaps
    if (rises < 0).any() and option is None:
        problem = "is below the counter's reading before it"
        advice = f"If it was reset there, the energy of that step is unknown. {GAP_OPTIONS}"
        raise reading.table.fault(rows[1:][rises < 0], reading.columns[0], problem, advice)
    long = (durations > max(2 * step_s, step_s + gaps.SHORT_GAP_S)) & (rises > 0)
    if long.any() and option is None:
        raise InputError(
            f"{reading.table.path}, row {rows[1:][long][0]}: the counter rose during a gap of "
            f'{durations[long][0] / HOUR_S:.3g} h. Set gaps = "interpolate" to spread that '
            f'energy evenly, or gaps = "keep".'
        )
    unknown = (rises < 0) | (long & (option == "keep"))
    return seconds[:-1], durations, np.where(unknown, np.nan, rises * HOUR_S / durations)
