"""The site in headless Chromium, opened from its files."""

import contextlib
import functools
import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import sync_playwright

from mgenvs.leaderboards.entries.entry import load_entry
from mgenvs.leaderboards.entries.records import new_record, save_record
from mgenvs.leaderboards.web.site import build_site
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import expand, registry
from mgenvs.scenarios.suites import SUITES, groups_of
from tests.leaderboards.boards import enter, shipped_result
from tests.support import CLEAN

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
NAME = "</title></a><img src=x onerror=\"document.title='run'\"> {{ 7 * 7 }} " + "W" * 100
LINK = "https://example.org/?a=\"><script>'" + "x" * 200
ROWS = f'table[data-table="{CLEAN}"] tbody tr:visible'
TABLES = len(registry()) + sum(len(groups_of(suite)) for suite in SUITES)
OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("site")):
        result = shipped_result("ppo", *expand("suite-1/tieline"))
        enter(result, NAME, author=NAME, link=LINK, description=NAME)
        path = enter(shipped_result("idle"), "checked", author="A lab")
        entry = load_entry(path)
        save_record(Path("records"), path, entry, CLEAN, new_record(entry, CLEAN, 0.0, None))
        return build_site(folder / "site", load_standings(Path("board"), Path("records")))


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        (pytest.fail if os.environ.get("MGENVS_NEED_BROWSER") else pytest.skip)("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def page(browser, site):
    """It fails the test if a page raises an error, or asks for anything but our files."""
    with browser.new_context(offline=True) as context:
        page, troubles = context.new_page(), []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or troubles.append(r.url))
        page.goto(site.as_uri())
        yield page
    assert not troubles


def names(page):
    return page.locator(f"{ROWS} .name a").all_text_contents()


def test_a_column_sorts_by_its_numbers_both_ways(page):
    def shown():
        cells = page.locator(f"{ROWS} td:nth-child(7)").all_text_contents()
        return [float(cell.replace(",", "")) for cell in cells]

    table, before = page.locator(f'table[data-table="{CLEAN}"]'), shown()
    table.get_by_role("button", name="Cost $").click()
    assert shown() == sorted(before, reverse=True) != before
    table.get_by_role("button", name="Cost $").press("Enter")
    assert shown() == sorted(before)
    table.get_by_role("button", name="Entry").click()
    assert names(page)[1:] == sorted(names(page)[1:])
    table.get_by_role("button", name="Rank").click()
    assert page.locator(f"{ROWS} td:first-child").all_text_contents()[0] == "1"


def test_filters_keep_the_reference(page):
    every = names(page)
    page.get_by_role("searchbox").fill("LAB a")
    assert names(page) == ["rdmpc", "checked"]
    page.get_by_role("searchbox").fill("")
    assert names(page) == every
    page.get_by_label("Track").select_option("central")
    assert names(page) == ["central-mpc", "rdmpc"]
    page.get_by_label("Track").select_option("")
    page.get_by_label("Reproduced (✓) only").check()
    marked = page.locator(ROWS).filter(has_text="✓").count()
    assert {"rdmpc", "ppo", "checked"} <= set(names(page)) and marked == len(names(page))
    assert NAME in every and NAME not in names(page)  # the same costs as `ppo`, but no record


def test_every_table_marks_the_reference_and_every_chart_is_drawn(page):
    tables = page.locator("table[data-table]").all()
    assert [table.locator("tr.reference").count() for table in tables] == [1] * TABLES
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) == 5 and min(widths) > 100


def test_submitted_text_stays_text(page):
    assert NAME in names(page) and page.locator(".legend bdi", has_text="{{ 7 * 7 }}").count() == 1
    page.locator(ROWS).get_by_role("link", name="onerror").click()
    assert page.title() == page.locator("h1").text_content() == NAME
    assert page.locator("dd a").first.get_attribute("href") == LINK
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)


@functools.cache
def anchors(path):
    return {"", *re.findall(r' id="([^"]*)"', path.read_text("utf-8", "ignore"))}


@pytest.mark.parametrize("width", [1280, 360])
def test_no_page_is_wider_than_its_window_and_every_link_leads_somewhere(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    for path in site.parent.rglob("*.html"):
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        for link in map(urlsplit, page.eval_on_selector_all("a", "all => all.map(a => a.href)")):
            if link.scheme != "https":
                assert link.fragment in anchors(Path(unquote(link.path))), link


def test_a_phone_shows_two_columns_of_figures_in_every_table_without_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 800})
    edges = "all => all.map(one => one.getBoundingClientRect().right)"
    cells = page.eval_on_selector_all("th:nth-child(4)", edges)
    assert len(cells) == TABLES and max(cells) <= min(page.eval_on_selector_all(".scroll", edges))


def test_the_csv_downloads(page, site):
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert download.value.path().read_bytes() == (site.parent / "leaderboard.csv").read_bytes()


def test_an_entry_that_nobody_has_attacked_never_heads_that_column(page):
    table = page.locator('table[data-table="tieline-siege-v0"]')
    for _ in range(2):
        table.get_by_role("button", name="Worst known attack").click()
        unattacked = ["not attacked" in own for own in table.locator(".worst").all_inner_texts()]
        assert unattacked == sorted(unattacked) and 0 < sum(unattacked) < len(unattacked)


@pytest.mark.parametrize("width", [1280, 375])
def test_filtering_keeps_the_readers_place(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{site.as_uri()}#p2p-storm-v0")
    heading, search = page.locator('[id="p2p-storm-v0"]'), page.get_by_role("searchbox")
    before = heading.bounding_box()["y"]
    search.click()
    for key in [*"ppo", *["Backspace"] * 3]:
        page.keyboard.press(key)
        bar = page.locator("form").bounding_box()
        assert bar["y"] + bar["height"] <= heading.bounding_box()["y"] + 1 < before + 60


def test_a_tasks_id_finds_that_task_and_a_miss_is_explained(page):
    def tables():
        return page.eval_on_selector_all(
            "table[data-table]:visible", "all => all.map(one => one.dataset.table)"
        )

    search, status = page.get_by_role("searchbox"), page.locator("output")
    search.fill(CLEAN)
    assert tables() == [CLEAN] and len(names(page)) > 10
    search.fill("islanding storm")
    assert tables() == ["islanding-storm-v1", "islanding-storm-v2", "islanding-storm-v0"]
    page.get_by_role("link", name="Overall").click()
    assert len(tables()) == TABLES
    search.fill("nobody")
    assert status.text_content() == "No entry matches. The reference always stays."


def test_the_bar_never_hides_the_keyboards_focus(page):
    page.locator(f"{ROWS} a").last.focus()
    for _ in range(60):
        page.keyboard.press("Shift+Tab")
        page.evaluate("new Promise(requestAnimationFrame)")
        bar = page.locator("form").bounding_box()
        assert page.locator(":focus").bounding_box()["y"] >= bar["y"] + bar["height"]


def test_a_phones_first_screen_has_the_verdict_on_every_family(page):
    page.set_viewport_size({"width": 375, "height": 667})
    box = page.locator(".verdicts").bounding_box()
    assert box["y"] + box["height"] <= 667 and box["x"] + box["width"] <= 375
    row = page.locator(".verdicts tr", has_text="p2p")
    lead = load_standings().built_in("suite-1/p2p")["ppo-talk"].summary
    assert row.locator("b").all_inner_texts()[1:] == [
        f"{lead['difference_to_reference']:.1f} ahead",
        f"{-lead['difference_to_planner']:.1f} behind",
    ]
