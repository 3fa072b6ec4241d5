"""The site's settings. `make docs` builds it into build/site, with the leaderboard in board/."""

import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import mgenvs
from mgenvs.leaderboards.web.site import build_site
from mgenvs.leaderboards.web.standings import load_standings

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))

project, author, release = "mgenvs", "The mgenvs developers", mgenvs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
highlight_language = "text"
default_role = "literal"  # backticks in a docstring mean what they do in Markdown

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_mock_imports = ["benchmarl"]  # it needs an environment of its own
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mgenvs {release}"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser will not fetch them for a page opened as a file
html_static_path = ["_static"]
html_css_files = ["site.css"]


def offer_notebook(app: Sphinx, name: str, source: list[str]) -> None:
    if name.startswith("tutorials/"):
        title, _, rest = source[0].partition("\n")
        link = f'<p><a href="{Path(name).name}.ipynb" download>Download as a notebook</a></p>'
        source[0] = f"{title}\n\n{link}\n{rest}"


def add_board_and_notebooks(app: Sphinx, error: Exception | None) -> None:
    """The board takes the place of its placeholder, so the navigation leads to it."""
    from tutorials import PAGES, notebook

    if error is None:
        out = Path(app.outdir)
        shutil.rmtree(out / "board")
        build_site(out / "board", load_standings(), docs=out)
        for page in PAGES:
            (out / "tutorials" / f"{page.stem}.ipynb").write_text(notebook(page), "utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", offer_notebook)
    app.connect("build-finished", add_board_and_notebooks)
