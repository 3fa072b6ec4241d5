"""Reading and writing users' files, with one clear error for whatever goes wrong."""

import codecs
import os
from pathlib import Path

from mgenvs.errors import InputError

_MEGABYTE = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_mb * _MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit_mb * _MEGABYTE:
        raise InputError(f"{path} is larger than the limit of {limit_mb} MB.")
    return data


def read_text(path: Path, limit_mb: int) -> str:
    """Read UTF-8, or whichever encoding a byte-order mark names."""
    data = read_bytes(path, limit_mb)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_format(path: Path, found: object, supported: int) -> None:
    """Refuse a file whose format version this release does not know."""
    if found == supported:
        return
    is_newer = isinstance(found, int) and found > supported
    advice = "Upgrade mgenvs." if is_newer else "Write that as a number, without quotes."
    raise InputError(f"{path} has format {found!r}, and mgenvs reads format {supported}. {advice}")


def check_writable(path: Path) -> None:
    """Make the folder and try it, so that long work does not fail at its end."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    _write_beside(path, b"").unlink()


def write_atomically(path: Path, data: bytes | str) -> None:
    """Replace the file whole or not at all."""
    check_writable(path)
    _write_beside(path, data.encode() if isinstance(data, str) else data).replace(path)


def _write_beside(path: Path, data: bytes) -> Path:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"Cannot write {path}: a part of that path is a file, not a folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return partial
