"""The leaderboard's site: static pages that need no network."""

from collections.abc import Iterable
from pathlib import Path

from mgenvs.core.files import write_atomically
from mgenvs.errors import InputError
from mgenvs.families import FAMILIES
from mgenvs.leaderboards.scores.result_file import to_json
from mgenvs.leaderboards.web import traffic
from mgenvs.leaderboards.web.chart import LOWEST, family_charts
from mgenvs.leaderboards.web.downloads import to_csv, to_markdown
from mgenvs.leaderboards.web.pages import INDEX, is_ours, write_page
from mgenvs.leaderboards.web.standings import Standings
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    load_scenario,
    registered_in,
    registry,
)
from mgenvs.scenarios.suites import CURRENT, SUITES, group_name, groups_of


def build_site(out: Path, standings: Standings) -> Path:
    """Return the first page's path. Pages of entries that are gone are removed."""
    pages = {out / "entries" / f"{listed.slug}.html": listed for listed in standings.entries}
    downloads = {out / "leaderboard.csv": to_csv, out / "leaderboard.md": to_markdown}
    _refuse_to_replace(out / INDEX, downloads)
    for path in pages:
        _refuse_to_replace(path, [path.with_suffix(".json")])
    for path, listed in pages.items():
        rows = {
            table: row
            for table, rows in standings.tables.items()
            for row in rows
            if row.listed is listed
        }
        write_page("entry.html", path, listed=listed, rows=rows, tables=standings.tables)
        if "files" in listed.entry:  # a plain result holds paths of its maker's machine
            write_atomically(path.with_suffix(".json"), to_json(listed.entry))
    for path in (out / "entries").glob("*.html"):
        if path not in pages and is_ours(path):
            path.unlink()
            path.with_suffix(".json").unlink(missing_ok=True)
    write_page(
        "leaderboard.html",
        out / INDEX,
        standings=standings,
        suites={suite: (group_name(suite), len(SUITES[suite])) for suite in reversed(SUITES)},
        current=CURRENT,
        families={family: (_family_tables(family), registered_in(family)) for family in FAMILIES},
        charts=family_charts(standings),
        lowest=LOWEST,
        scatters={task: traffic.scatter(standings.tables[task]) for task in registry()},
        frame=traffic,
        descriptions={task: load_scenario(task).description for task in registry()},
        episodes=OFFICIAL_EPISODES,
    )
    for path, spell in downloads.items():
        write_atomically(path, spell(standings))
    return out / INDEX


def _family_tables(family: str) -> dict[tuple[str, ...], dict[str, str]]:
    """By their tasks, the family's table in each suite. Suites with the same tasks show one."""
    found: dict[tuple[str, ...], dict[str, str]] = {}
    for suite in reversed(SUITES):
        if own := groups_of(suite).get(name := group_name(suite, family)):
            found.setdefault(tuple(own), {})[suite] = name
    return found


def _refuse_to_replace(page: Path, beside: Iterable[Path]) -> None:
    """Files beside a page are written after it, so they are ours if it is."""
    for path in () if is_ours(page) else filter(Path.exists, [page, *beside]):
        raise InputError(f"{path} is not from a site of mgenvs. Choose another folder.")
