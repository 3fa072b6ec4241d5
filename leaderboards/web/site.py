"""The leaderboard's site: static pages that need no network."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from mgenvs.baselines.loading.registry import family_baselines
from mgenvs.core.files import write_atomically
from mgenvs.errors import InputError
from mgenvs.families import FAMILIES
from mgenvs.leaderboards.scores.result_file import to_json
from mgenvs.leaderboards.web import recipes, traffic
from mgenvs.leaderboards.web.chart import LOWEST, family_charts
from mgenvs.leaderboards.web.downloads import to_csv, to_markdown
from mgenvs.leaderboards.web.pages import INDEX, is_ours, write_page
from mgenvs.leaderboards.web.standings import Listed, Standings, plant_messages
from mgenvs.scenarios.catalogue import OFFICIAL_EPISODES, load_scenario, registry
from mgenvs.scenarios.suites import CURRENT, SUITES, group_name, groups_of

_BESIDE_AN_ENTRY = ".json", ".zip"


def build_site(out: Path, standings: Standings, docs: Path | None = None) -> Path:
    """Return the first page's path. Pages of entries that are gone are removed.

    `docs` is the folder of the manual to link to, as a built site or as Markdown.
    """
    pages = {out / "entries" / f"{listed.slug}.html": listed for listed in standings.entries}
    downloads = {out / "leaderboard.csv": to_csv, out / "leaderboard.md": to_markdown}
    _refuse_to_replace(out / INDEX, downloads)
    for path in pages:
        _refuse_to_replace(path, map(path.with_suffix, _BESIDE_AN_ENTRY))
    for path, listed in pages.items():
        _write_entry(path, listed, standings, docs)
    for path in (out / "entries").glob("*.html"):
        if path not in pages and is_ours(path):
            for gone in (*map(path.with_suffix, _BESIDE_AN_ENTRY), path):
                gone.unlink(missing_ok=True)
    write_page(
        "leaderboard.html",
        out / INDEX,
        standings=standings,
        current=CURRENT,
        suites={suite: _new_tables(suite) for suite in reversed(SUITES)},
        sizes={suite: len(tasks) for suite, tasks in SUITES.items()},
        group_name=group_name,
        groups={name: own for suite in SUITES for name, own in groups_of(suite).items()},
        papers={family: family_baselines(family).paper for family in FAMILIES},
        charts=family_charts(standings),
        lowest=LOWEST,
        scatters={task: traffic.scatter(standings.tables[task]) for task in registry()},
        frame=traffic,
        descriptions={task: load_scenario(task).description for task in registry()},
        plant_messages=plant_messages(),
        unlisted=[task for task in registry() if not any(task in own for own in SUITES.values())],
        episodes=OFFICIAL_EPISODES,
        manual=_link_form(docs, out),
    )
    for path, spell in downloads.items():
        write_atomically(path, spell(standings))
    return out / INDEX


def _write_entry(path: Path, listed: Listed, standings: Standings, docs: Path | None) -> None:
    rows = {t: row for t, rows in standings.tables.items() for row in rows if row.listed is listed}
    files = recipes.policy_files(listed)
    write_page(
        "entry.html",
        path,
        listed=listed,
        rows=rows,
        tables=standings.tables,
        files=files,
        recipes=recipes.recipes(listed, files),
        manual=_link_form(docs, path.parent),
    )
    if "files" in listed.entry:  # a plain result holds paths of its maker's machine
        write_atomically(path.with_suffix(".json"), to_json(listed.entry))
    if files:
        write_atomically(path.with_suffix(".zip"), recipes.archive(files))
    else:
        path.with_suffix(".zip").unlink(missing_ok=True)


def _link_form(docs: Path | None, start: Path) -> str | None:
    """A link from a folder to a page of the manual, with `{}` for the page's name."""
    if docs is None:
        return None
    try:
        folder = quote(Path(os.path.relpath(docs.resolve(), start.resolve())).as_posix())
    except ValueError:  # on another drive
        folder = docs.resolve().as_uri()
    return f"{folder}/{{}}.{'html' if (docs / INDEX).exists() else 'md'}"


def _new_tables(suite: str) -> dict[str, list[str]]:
    """By family, the suite's tasks that no later suite has."""
    later = {task for name in [*SUITES][[*SUITES].index(suite) + 1 :] for task in SUITES[name]}
    return {
        family: [task for task in tasks if task not in later]
        for family in FAMILIES
        if (tasks := groups_of(suite).get(group_name(suite, family)))
    }


def _refuse_to_replace(page: Path, beside: Iterable[Path]) -> None:
    """Files beside a page are written after it, so they are ours if it is."""
    for path in () if is_ours(page) else filter(Path.exists, [page, *beside]):
        raise InputError(f"{path} is not from a site of mgenvs. Choose another folder.")
