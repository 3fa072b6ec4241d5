"""The tables that take too long to make for every test. scripts/update_docs.py copies them in."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mgenvs.cli.printing import table
from mgenvs.core.files import write_atomically
from mgenvs.leaderboards.web.downloads import markdown_table

RESULTS = Path(__file__).parent / "results"


def parser_of(doc: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=doc.splitlines()[0])
    parser.add_argument("--keep", action="store_true", help="write the tables for the docs")
    return parser


def report(name: str, headers: Sequence[str], rows: Sequence[Sequence[str]], keep: bool) -> None:
    table(headers, rows)
    if keep:
        text = markdown_table(headers, [[cell.replace("|", r"\|") for cell in row] for row in rows])
        write_atomically(RESULTS / f"{name}.md", text.replace("$", r"\$"))
