"""Putting a series in order, with each value at the start of its interval in UTC."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mgenvs.core.compiled import Floats
from mgenvs.errors import InputError
from mgenvs.reader import intervals, stamps
from mgenvs.reader.dates import DAY_S
from mgenvs.reader.reading import Reading
from mgenvs.reader.recording import find_zone, spell
from mgenvs.reader.stamps import NEVER, Stamps


def oldest_first(times: Stamps, figures: Floats) -> tuple[Stamps, Floats]:
    """As most rows run. A 0:00 that closes its date's day, as 24:00 would, is moved to the next."""
    distances = np.diff(times.seconds)
    if (distances < 0).sum() > (distances > 0).sum():
        times, figures = times.take(slice(None, None, -1)), figures[::-1]
        distances = -distances[::-1]
    step_s = np.median(distances) if len(distances) else 0
    closes = np.append(False, distances == step_s - DAY_S) & (times.seconds % DAY_S == 0)
    if closes.any() and 0 < step_s < DAY_S and times.seconds[0] % DAY_S:
        times = replace(times, seconds=times.seconds + DAY_S * closes, are_ends=True)
    return times, figures


def in_utc(
    reading: Reading, times: Stamps, figures: Floats, is_counter: bool
) -> tuple[Stamps, Floats]:
    """The starts of the intervals."""
    step_s, labels = intervals.usual_step_s(times.seconds), reading.options.stamps
    are_ends = not is_counter and (labels == "end" or (labels is None and times.are_ends))
    of_day = times.seconds.min() % DAY_S, times.seconds.max() % DAY_S
    if are_ends:
        reading.remarks.append("times mark ends")
    elif (
        labels is None
        and not is_counter
        and of_day[0] == step_s
        and (of_day[1] == 0 or reading.table.counts_hours())
    ):
        reading.notes.append(
            'starts a step after midnight. If its times mark ends, set stamps = "end"'
        )
    times, shift_s = replace(times, are_ends=are_ends), step_s * are_ends
    name = None if times.in_utc else stamps.zone_name(reading.table, reading.options.timezone)
    if name is None:
        if not times.in_utc:
            stamps.check_no_summer_time(reading.table, times, step_s)
            reading.notes.append("names no time zone, and was read as UTC. If not, set `timezone`")
        return replace(times, seconds=times.seconds - shift_s), figures

    # Around a change of the clock, an interval's end is written in the old time or the new.
    zone, first_s = find_zone(name), times.seconds
    readings = [stamps.to_utc(first_s - shift_s, zone)]
    if are_ends:
        ends_s = stamps.to_utc(first_s, zone)
        readings.append(np.where(ends_s == NEVER, NEVER, ends_s - shift_s))
    seconds = min(readings, key=lambda s: (s == NEVER).sum() + pd.Index(s).duplicated().sum())
    if (bad := (seconds == NEVER) & (np.nan_to_num(figures) != 0)).any():
        raise InputError(
            f"{reading.table.path}, row {times.rows[bad][0]}: {spell(first_s[bad][0])} does not "
            f"exist in {name}, whose clocks skip that hour. If the file's clock never changes, "
            f'give its offset, as in: timezone = "UTC+1"'
        )
    return replace(times, seconds=seconds).take(seconds != NEVER), figures[seconds != NEVER]


def in_order(reading: Reading, times: Stamps, figures: Floats) -> tuple[Stamps, Floats]:
    """Sorted, and with rows that are there twice taken once."""
    order = np.argsort(times.seconds, kind="stable")
    times, figures = times.take(order), figures[order]
    again = np.flatnonzero(np.diff(times.seconds) == 0) + 1
    first, second = figures[again - 1], figures[again]
    if len(clashes := again[(first != second) & ~(np.isnan(first) & np.isnan(second))]):
        one, other = sorted(times.rows[clashes[0] - 1 : clashes[0] + 1])
        raise InputError(
            f"{reading.table.path}, rows {one} and {other}: two values for "
            f"{spell(times.seconds[clashes[0]])} UTC. Remove one, or choose some `rows`. If "
            f"the clock changed then, set `timezone`."
        )
    if len(again):
        reading.notes.append(f"has {len(again):,} rows twice, such as row {times.rows[again[0]]}")
    kept = np.delete(np.arange(len(figures)), again)
    if len(kept) < 2:
        raise reading.error("has only one time, so the length of its intervals is unknown.")
    return times.take(kept), figures[kept]
