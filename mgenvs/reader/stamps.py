"""The time of each row, first as the file spells it and then in UTC. Times are in seconds."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgenvs.errors import InputError
from mgenvs.reader import dates, numbers
from mgenvs.reader.dates import DAY_S, Order
from mgenvs.reader.layout import FileTable, says_end
from mgenvs.reader.recording import spell

Seconds: TypeAlias = NDArray[np.int64]

HOUR_S = 3600
NEVER = np.iinfo(np.int64).min  # pandas' "not a time"
_PAIRS = {
    r"CET ?/ ?CEST|MEZ ?/ ?MESZ": "Europe/Berlin",
    r"EET ?/ ?EEST": "Europe/Athens",
    r"GMT ?/ ?BST|WET ?/ ?WEST": "Europe/London",
}


@dataclass(frozen=True)
class Stamps:
    """One per value, in the file's order."""

    seconds: Seconds
    rows: NDArray[np.int64]
    in_utc: bool = False
    are_ends: bool = False  # by what the file says

    def take(self, chosen: NDArray[np.bool_] | NDArray[np.int64] | slice) -> "Stamps":
        return replace(self, seconds=self.seconds[chosen], rows=self.rows[chosen])


def read_stamps(table: FileTable, order: Order | None) -> Stamps:
    column = table.time_columns[0]
    codes, distinct = table.cells(column)
    rows, header = table.body.index.to_numpy(), " ".join(table.header(column))
    if table.stamps_are_numbers:
        stamps = _read_serials(table, codes, distinct)
    else:
        days, clocks = (_by_row(codes, parts) for parts in dates.split_stamps(distinct))
        stamps = Stamps(DAY_S * _read_days(table, *days, order, header), rows)
        if table.clock_column is None:
            stamps = _add_clocks(table, stamps, *clocks, column)
    if table.clock_column is not None:
        column, header = table.clock_column, " ".join(table.header(table.clock_column))
        codes, distinct = table.cells(column)
        stamps = _add_clocks(table, stamps, codes, [cell or "?" for cell in distinct], column)
    if not stamps.in_utc and (column_of_zones := table.zone_column()) is not None:
        codes, distinct = table.cells(column_of_zones)
        offsets = [dates.zone_offset_s(cell) for cell in distinct]
        _refuse_unread(table, codes, offsets, column_of_zones, "is not a time zone")
        stamps = replace(
            stamps, seconds=stamps.seconds - np.array(offsets, np.int64)[codes], in_utc=True
        )
    return replace(stamps, are_ends=stamps.are_ends or says_end(header))


def _refuse_unread(
    table: FileTable, codes: "pd.Series[int]", read: Sequence[object], column: int, problem: str
) -> None:
    """`read` holds None for each distinct cell that could not be read."""
    if unread := [code for code, value in enumerate(read) if value is None]:
        raise table.fault(codes.index[codes.isin(unread)], column, problem)


def _by_row(codes: "pd.Series[int]", parts: list[str]) -> tuple["pd.Series[int]", list[str]]:
    own, distinct = pd.factorize(pd.Series(parts, dtype=object))
    return pd.Series(own[codes], codes.index), list(distinct)


def _read_days(
    table: FileTable, codes: "pd.Series[int]", texts: list[str], order: Order | None, header: str
) -> Seconds:
    column = table.time_columns[0]
    if order is None:
        order, *others = dates.possible_orders([text for text in texts if text], header)
        if others:
            options = " or ".join(f'dates = "{one}"' for one in (order, *others))
            code = next(
                code
                for code, text in enumerate(texts)
                if text and dates.to_day(text, order) != dates.to_day(text, others[0])
            )
            problem = "can be read in more than one order, as can all the dates"
            raise table.fault(codes.index[codes == code][:1], column, problem, f"Set {options}.")
    days = [dates.to_day(text, order) if text else None for text in texts]
    _refuse_unread(table, codes, days, column, "is not a date like the others")
    return np.asarray(np.array(days, np.int64)[codes])


def _add_clocks(
    table: FileTable, days: Stamps, codes: "pd.Series[int]", texts: list[str], column: int
) -> Stamps:
    clocks = dates.to_clocks(texts)
    _refuse_unread(table, codes, clocks, column, "has no time of day that can be read")
    seconds = np.array([clock.seconds for clock in clocks if clock])
    offsets = [clock.offset_s for clock in clocks if clock]
    zoned = np.take([offset is not None for offset in offsets], codes)
    # Some files name the zone only in the hours around a change of the clock.
    local_s = days.seconds + np.take(seconds, codes)
    if in_utc := bool(zoned.all() or not _may_change_clocks(local_s[zoned]).all()):
        _refuse_unread(table, codes, offsets, column, "names no time zone, and other rows do")
    total = days.seconds + np.take(
        seconds - [in_utc and (offset or 0) for offset in offsets], codes
    )
    return Stamps(total, days.rows, in_utc, DAY_S in seconds and 0 not in seconds)


def _read_serials(table: FileTable, codes: "pd.Series[int]", texts: list[str]) -> Stamps:
    values = numbers.parse(texts, "," if any("," in text for text in texts) else ".")
    typical = np.median(values[np.isfinite(values)])
    if typical < 1e5:
        # A spreadsheet may save few decimals, and a fifth one is nearly a second.
        seconds = np.round((values - dates.SERIAL_OF_1970) * DAY_S / 10) * 10
    else:
        seconds = np.round(values / (1000 if typical > 1e11 else 1))
    if len(bad := np.flatnonzero(~((seconds >= 0) & (seconds < 7e9)))):
        raise table.fault(codes.index[codes.isin(bad)], table.time_columns[0], "is not a time")
    return Stamps(
        seconds.astype(np.int64)[codes], codes.index.to_numpy(), in_utc=bool(typical >= 1e5)
    )


def spread_over_days(days: Stamps, clocks: list[int]) -> Stamps:
    """For one day per row. A last column at 0:00 or 24:00 marks them all as ends."""
    if clocks[-1] == 0:
        clocks = [*clocks[:-1], DAY_S]
    seconds = (days.seconds[:, None] + clocks).ravel()
    return Stamps(seconds, days.rows.repeat(len(clocks)), days.in_utc, clocks[-1] == DAY_S)


def _may_change_clocks(local_s: Seconds) -> NDArray[np.bool_]:
    when = pd.DatetimeIndex(local_s.astype("datetime64[s]"))
    return np.asarray(
        when.month.isin([3, 4, 9, 10, 11]) & (when.day_of_week == 6) & (when.hour <= 3)
    )


def zone_name(table: FileTable, given: str | None) -> str | None:
    """A fixed offset above the times overrules the given zone. A pair such as CET/CEST does not."""
    columns = [table.time_columns[0], *([table.clock_column] if table.clock_column else [])]
    text = " ".join(cell for column in columns for cell in table.header(column)).upper()
    text += "".join(f" | {row}" for row in table.details(r"time ?zone|zeitzone")).upper()
    # Windows names a zone with summer time by its offset in winter, and then by its cities.
    fixed = re.search(r"(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?(?! ?[-+/.:\d]|\) ?[A-Z])", text)
    pairs = (zone for pair, zone in _PAIRS.items() if re.search(pair, text))
    return fixed[0] if fixed else given or next(pairs, None)


def to_utc(seconds: Seconds, zone: datetime.tzinfo) -> Seconds:
    """A time that summer time skips becomes `NEVER`. Of a repeated one, the first is in summer."""

    def convert(local_s: Seconds, in_summer: bool) -> Seconds:
        local = pd.DatetimeIndex(local_s.astype("datetime64[s]"))
        flags = np.full(len(local), in_summer)
        return np.asarray(local.tz_localize(zone, ambiguous=flags, nonexistent="NaT").asi8)

    # Asking the zone is slow, and most days have one offset throughout.
    days, day = np.unique(seconds // DAY_S, return_inverse=True)
    noons = (DAY_S * (days + ahead) + DAY_S // 2 for ahead in (-1, 1))
    before_s, after_s = (convert(noon, True) - noon for noon in noons)
    utc_s, near = seconds + before_s[day], (before_s != after_s)[day]
    summer, winter = convert(seconds[near], True), convert(seconds[near], False)
    again = pd.Index(seconds[near]).duplicated()
    utc_s[near] = np.where(again, np.maximum(summer, winter), np.minimum(summer, winter))
    return np.asarray(utc_s)


def check_no_summer_time(table: FileTable, stamps: Stamps, step_s: int) -> None:
    """Refuse times without a zone if an hour of a weekend's night is skipped or repeated."""
    if step_s > HOUR_S:
        return
    seconds, distinct = stamps.seconds, np.unique(stamps.seconds)
    repeated = seconds[pd.Index(seconds).duplicated()]
    skipped = distinct[:-1][np.diff(distinct) == HOUR_S + step_s] + step_s
    if len(repeated) > (seconds.max() - seconds.min()) / (100 * DAY_S) * 60 + HOUR_S / step_s:
        repeated = repeated[:0]  # too many for summer time
    for times, what in ((skipped, "skips"), (repeated, "repeats")):
        if (fits := _may_change_clocks(times)).any():
            at = times[fits][0]
            raise InputError(
                f"{table.path}, row {stamps.rows[np.argmax(seconds >= at)]}: the clock {what} an "
                f"hour at {spell(at)}, as summer time does. Name the zone, as in: timezone = "
                f'"Europe/Berlin". If the clock never changes, give its offset, such as "UTC+1".'
            )
