"""Build the bundled profile file from the `simbench` package.

    pip install --no-deps simbench==1.6.3
    python scripts/build_profiles.py

Only the package's CSV files are read, so its dependencies are not needed.
"""

import csv
import sys
from pathlib import Path

import numpy as np

from mgenvs.profiles.simbench import COUNTS_PER_UNIT, dataset_folder, to_counts

TARGET = Path(__file__).parents[1] / "mgenvs" / "profiles" / "data" / "simbench_2016.npz"

LOADS = [
    *["G0-A", "G0-M", "G1-A", "G3-A", "G4-M", "H0-A", "H0-B", "H0-C", "L0-A", "L1-A", "L2-A"],
    *["lv_rural1", "lv_semiurb4", "lv_urban6", "mv_comm", "mv_rural", "mv_semiurb", "mv_urban"],
    "Soil_Alternative_2",
]
WITH_REACTIVE_POWER = ["H0-A", "H0-B", "H0-C", "L1-A", "L2-A", "Soil_Alternative_2"]
RENEWABLES = [f"PV{number}" for number in range(1, 9)] + ["WP3", "WP4", "WP5", "WP7", "WP10"]


def read_columns(path: Path) -> dict[str, tuple[str, ...]]:
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter=";")
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def main() -> None:
    if (folder := dataset_folder()) is None:
        sys.exit("simbench is not installed. Run: pip install --no-deps simbench==1.6.3")
    loads = read_columns(folder / "LoadProfile.csv")
    renewables = read_columns(folder / "RESProfile.csv")
    if loads["time"] != renewables["time"]:
        sys.exit("The load and renewable profiles have different time stamps.")

    # The stamps are local time, so the days on which summer time changes have 92 and 100 rows.
    midnights = [row for row, stamp in enumerate(loads["time"]) if stamp.endswith(" 00:00")]
    columns = [loads[f"{name}_pload"] for name in LOADS] + [renewables[n] for n in RENEWABLES]
    reactive = np.array([loads[f"{name}_qload"] for name in WITH_REACTIVE_POWER], dtype=float)
    np.savez_compressed(
        TARGET,
        names=np.array(LOADS + RENEWABLES),
        counts=np.stack([to_counts(column) for column in columns]),
        reactive_names=np.array(WITH_REACTIVE_POWER),
        reactive_counts=np.round(reactive * COUNTS_PER_UNIT).astype(np.int16),
        counts_per_unit=COUNTS_PER_UNIT,
        midnights=np.array(midnights, dtype=np.int64),
    )
    print(f"{TARGET.name}: {len(columns)} profiles, {len(midnights)} days")


if __name__ == "__main__":
    main()
