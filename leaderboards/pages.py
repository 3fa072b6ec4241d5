"""Self-contained HTML pages: no script, no network, and all given text escaped."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from mgenvs.files import write_atomically
from mgenvs.leaderboards.table import COLUMNS, LEGEND, cells
from mgenvs.version import __version__

PAGE = "index.html"


def write_page(template: str, folder: Path, **values: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["png"] = lambda data: (
        "data:image/png;base64," + base64.b64encode(data).decode()
    )
    environment.globals.update(columns=COLUMNS, legend=LEGEND, cells=cells, version=__version__)
    write_atomically(folder / PAGE, environment.get_template(template).render(values))
    return folder / PAGE
