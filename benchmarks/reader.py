"""Time `read_profile` on meter files of growing length, each in a process of its own.

    python benchmarks/reader.py [--keep]

The files have a row a minute, with semicolons, decimal commas and local time. Memory is the rise in
the process's peak, which needs Linux.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from keeping import parser_of, report

import mgenvs

ROWS, ZONE = (80_000, 800_000, 8_000_000), "Europe/Berlin"


def write(path: Path, rows: int) -> None:
    times = pd.date_range("2005-01-01", periods=rows, freq="min", tz=ZONE).tz_localize(None)
    power_kw = np.random.default_rng(0).uniform(0, 100, rows).round(2)
    frame = pd.DataFrame({"Zeit": times, "Leistung (kW)": power_kw})
    frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)


def measure(path: Path) -> tuple[float, float]:
    read = mgenvs.read_profile
    before_kb, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    read(path, timezone=ZONE)
    seconds = time.perf_counter() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024


def main() -> None:
    keep = parser_of(__doc__).parse_args().keep
    table, context = [], multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "meter.csv"
        for rows in ROWS:
            pool.submit(write, path, rows).result()
            seconds, memory_mb = pool.submit(measure, path).result()
            size_mb = path.stat().st_size / 2**20
            table.append([f"{rows:,}", f"{size_mb:.1f}", f"{seconds:.2f}", f"{memory_mb:,.0f}"])
    report("reader", ["Rows", "File MB", "Seconds", "Memory MB"], table, keep)


if __name__ == "__main__":
    main()
