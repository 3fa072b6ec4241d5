"""The table inside a .gz or a .zip."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from mgenvs.errors import InputError, listing

ZIP_MARK, GZIP_MARK = b"PK\x03\x04", b"\x1f\x8b"
_OF_A_WORKBOOK = ("xl/", "[Content_Types].xml", "mimetype")
_TABLES = (".csv", ".tsv", ".xlsx"), (".txt", ".dat")  # the latter may be a note beside a table


def unpacked(path: Path, data: bytes, limit_mb: int) -> bytes:
    """What is no archive stays as it is. So does a workbook, which is a zip too."""
    limit = limit_mb * 2**20
    try:
        if data.startswith(GZIP_MARK):
            with gzip.open(io.BytesIO(data)) as file:
                data = file.read(limit + 1)
        elif data.startswith(ZIP_MARK) and (path.suffix.lower() == ".zip" or _is_zip(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if not any(name.startswith(_OF_A_WORKBOOK) for name in archive.namelist()):
                    with archive.open(_the_table(path, archive)) as part:
                        data = part.read(limit + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is a damaged archive: {error}.") from None
    if len(data) > limit:
        raise InputError(f"{path} unpacks to more than the limit of {limit_mb} MB.")
    return data


def _is_zip(data: bytes) -> bool:
    return zipfile.is_zipfile(io.BytesIO(data))


def _the_table(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [
        part
        for part in archive.infolist()
        if not part.is_dir() and not PurePosixPath(part.filename).name.startswith(".")
    ]
    by_kind = ([f for f in files if f.filename.lower().endswith(kind)] for kind in _TABLES)
    tables = next(filter(None, by_kind), files)
    if len(tables) != 1:
        names = listing(table.filename for table in tables) or "no file"
        raise InputError(f"{path} holds {names}, and must hold one table. Unpack it, and name one.")
    # Python unpacks the other methods without a limit on their size.
    is_usual = tables[0].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if tables[0].flag_bits & 1 or not is_usual:
        raise InputError(f"{path} has a password or a rare compression. Unpack it first.")
    return tables[0]
