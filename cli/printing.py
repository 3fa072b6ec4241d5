"""Tables in the terminal. Every cell is printed as plain text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

WIDTH_IN_A_FILE = 140


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = WIDTH_IN_A_FILE
    return console


def say(text: str) -> None:
    _console().print(text, soft_wrap=True)


def table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    text_columns: int | None = None,
    spaced: bool = False,
) -> None:
    """Columns after the first `text_columns` hold numbers, and are aligned to the right."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, leading=int(spaced))
    for number, header in enumerate(headers):
        is_text = text_columns is None or number < text_columns
        grid.add_column(header, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    _console().print(grid)
