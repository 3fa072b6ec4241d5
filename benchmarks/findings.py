"""Repeat the papers' experiments, as `mgenvs reproduce` does, for the docs' tables.

python benchmarks/findings.py [FAMILY ...] [--workers N] [--keep]
"""

import os

from keeping import parser_of, report

from mgenvs.families.registry import STANDARD, family_named
from mgenvs.jobs.runner import Runner


def main() -> None:
    parser = parser_of(__doc__)
    published = [name for name in STANDARD if family_named(name).paper]
    parser.add_argument("families", nargs="*", default=published, metavar="FAMILY")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    for family in options.families:
        with Runner(options.workers, show_progress=True) as runner:
            reproduction = family_named(family).load("reproduce")(runner, None)
        rows = [
            [f.experiment, f.paper, f.ours, "yes" if f.holds else "no"]
            for f in reproduction.findings
        ]
        headers = ["Experiment", "The paper found", "We find", "Holds"]
        report(f"findings-{family}", headers, rows, options.keep)
        for number, one in enumerate(reproduction.tables, 1):
            report(f"findings-{family}-{number}", one.headers, one.rows, options.keep)


if __name__ == "__main__":
    main()
