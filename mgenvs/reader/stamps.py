"""The time of each row, first as the file spells it and then in UTC. Times are in seconds."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgenvs.errors import InputError
from mgenvs.reader import dates, numbers
from mgenvs.reader.dates import DAY_S, Order
from mgenvs.reader.layout import END_WORDS, Table
from mgenvs.reader.recording import spell

Seconds: TypeAlias = NDArray[np.int64]

HOUR_S = 3600
NEVER = np.iinfo(np.int64).min  # pandas' "not a time"
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class Stamps:
    """One per value, in the file's order."""

    seconds: Seconds
    rows: NDArray[np.int64]
    in_utc: bool = False
    are_ends: bool = False  # by what the file says

    def take(self, chosen: NDArray[np.bool_] | NDArray[np.int64] | slice) -> "Stamps":
        return replace(self, seconds=self.seconds[chosen], rows=self.rows[chosen])


def read_stamps(table: Table, order: Order | None) -> Stamps:
    column = table.time_columns[0]
    codes, distinct = table.cells(column)
    rows, header = table.body.index.to_numpy(), " ".join(table.header(column))
    if table.stamps_are_numbers:
        stamps = _read_serials(table, codes, distinct)
    else:
        parts = [dates.split_stamp(cell) or ("", "") for cell in distinct]
        days, clocks = (_by_row(codes, [part[n] for part in parts]) for n in (0, 1))
        stamps = Stamps(DAY_S * _read_days(table, *days, order, header), rows)
        if table.clock_column is None:
            stamps = _add_clocks(table, stamps, *clocks, column)
    if table.clock_column is not None:
        column, header = table.clock_column, " ".join(table.header(table.clock_column))
        codes, distinct = table.cells(column)
        if all(cell.isdecimal() for cell in distinct):  # hours, from 0 or from 1
            first = (
                min(1, *map(int, distinct)) if "24" in distinct or END_WORDS.search(header) else 0
            )
            distinct, header = [f"{int(cell) - first}:00" for cell in distinct], ""
        stamps = _add_clocks(table, stamps, codes, [cell or "?" for cell in distinct], column)
    says_end = bool(END_WORDS.search(header)) and not re.search(
        r"start|from|von|van", header.lower()
    )
    return replace(stamps, are_ends=stamps.are_ends or says_end)


def _by_row(codes: "pd.Series[int]", parts: list[str]) -> tuple["pd.Series[int]", list[str]]:
    own, distinct = pd.factorize(np.array(parts, object))
    return pd.Series(own[codes], codes.index), list(distinct)


def _read_days(
    table: Table, codes: "pd.Series[int]", texts: list[str], order: Order | None, header: str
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
    if None in days:
        bad = codes.index[codes.isin([code for code, day in enumerate(days) if day is None])]
        raise table.fault(bad, column, "is not a date like the others")
    return np.asarray(np.take(days, codes), np.int64)


def _add_clocks(
    table: Table, days: Stamps, codes: "pd.Series[int]", texts: list[str], column: int
) -> Stamps:
    clocks = [dates.to_clock(text or "0:00") for text in texts]
    if None in clocks:
        bad = codes.index[codes.isin([code for code, clock in enumerate(clocks) if clock is None])]
        raise table.fault(bad, column, "has no time of day that can be read")
    seconds = np.array([clock.seconds for clock in clocks if clock])
    offsets = [clock.offset_s for clock in clocks if clock]
    if None in offsets and any(offset is not None for offset in offsets):
        bad = codes.index[codes.isin([code for code, one in enumerate(offsets) if one is None])]
        raise table.fault(bad, column, "names no time zone, and other rows do")
    total = days.seconds + (seconds - [offset or 0 for offset in offsets])[codes]
    return Stamps(total, days.rows, offsets[0] is not None, DAY_S in seconds and 0 not in seconds)


def _read_serials(table: Table, codes: "pd.Series[int]", texts: list[str]) -> Stamps:
    values = numbers.parse(texts, "," if any("," in text for text in texts) else ".")
    typical = np.median(values[np.isfinite(values)])
    if typical < 1e5:
        # A spreadsheet may save few decimals, and a fifth one is nearly a second.
        seconds = np.round((values - _SERIAL_OF_1970) * DAY_S / 10) * 10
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


def header_zone(table: Table) -> str | None:
    """The zone that stands above the times."""
    columns = [table.time_columns[0], *([table.clock_column] if table.clock_column else [])]
    text = " ".join(cell for column in columns for cell in table.header(column))
    if re.search(r"CET ?/ ?CEST|MEZ ?/ ?MESZ", text):
        return "Europe/Berlin"
    found = re.search(r"(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?", text, re.IGNORECASE)
    return found[0].upper() if found else None


def to_utc(seconds: Seconds, zone: datetime.tzinfo) -> Seconds:
    """A time that summer time skips becomes `NEVER`. Of a repeated one, the first is in summer."""
    local = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    first = ~local.duplicated()
    summer, winter = (
        local.tz_localize(zone, ambiguous=np.full(len(local), flag), nonexistent="NaT").asi8
        for flag in (True, False)
    )
    return np.asarray(np.where(first, np.minimum(summer, winter), np.maximum(summer, winter)))


def check_no_summer_time(table: Table, stamps: Stamps, step_s: int) -> None:
    """Refuse times without a zone if an hour of a weekend's night is skipped or repeated."""
    if step_s > HOUR_S:
        return
    seconds, distinct = stamps.seconds, np.unique(stamps.seconds)
    repeated = seconds[pd.Index(seconds).duplicated()]
    skipped = distinct[:-1][np.diff(distinct) == HOUR_S + step_s] + step_s
    if len(repeated) > (seconds.max() - seconds.min()) / (100 * DAY_S) * 60 + HOUR_S / step_s:
        repeated = repeated[:0]  # too many for summer time
    for times, what in ((skipped, "skips"), (repeated, "repeats")):
        when = pd.DatetimeIndex(times.astype("datetime64[s]"))
        fits = when.month.isin([3, 4, 9, 10, 11]) & (when.dayofweek == 6) & (when.hour <= 3)
        if fits.any():
            at = times[fits][0]
            raise InputError(
                f"{table.path}, row {stamps.rows[np.argmax(seconds >= at)]}: the clock {what} an "
                f"hour at {spell(at)}, as summer time does. Name the zone, as in: timezone = "
                f'"Europe/Berlin". If the clock never changes, give its offset, such as "UTC+1".'
            )
