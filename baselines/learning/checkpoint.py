"""An unfinished run's file. It holds arrays and JSON, and nothing pickled."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgenvs.baselines.cache import versions
from mgenvs.baselines.learning.curve import Point
from mgenvs.core.files import check_format, read_bytes, write_atomically
from mgenvs.errors import InputError, warn

FORMAT = 1
FILE_NAME = "checkpoint.npz"
MAX_FILE_MB = 4000
_NOT_IN_FIRST_RELEASE = {"sees", "controls"}


@dataclass(frozen=True)
class Checkpoint:
    config: dict[str, Any]
    curve: list[Point]
    arrays: dict[str, NDArray[Any]]

    def save(self, folder: Path) -> None:
        own = {"versions": versions(), "config": self.config, "curve": self.curve}
        head = json.dumps({"format": FORMAT, **own})
        arrays = self.arrays | {"head": np.frombuffer(head.encode(), np.uint8)}
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        write_atomically(folder / FILE_NAME, buffer.getvalue())


def load_checkpoint(folder: Path, config: dict[str, Any]) -> Checkpoint | None:
    """The folder's, if it has one. That of another run is refused, and so never overwritten."""
    if not (path := folder / FILE_NAME).exists():
        return None
    data = read_bytes(path, MAX_FILE_MB)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > len(data):
                raise ValueError("it is compressed")
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = dict(file)
        head = json.loads(arrays.pop("head").tobytes())
        check_format(path, head["format"], FORMAT)
        curve = [Point(*point) for point in head["curve"]]
        figures = [value for point in curve for value in point if value is not None]
        if not all(np.isfinite(own).all() for own in (figures, *arrays.values())):
            raise ValueError("it holds a number that is not finite")
        found = Checkpoint(dict(head["config"]), curve, arrays)
    except InputError:
        raise
    except Exception as error:  # numpy, zipfile and json have many
        raise damaged(folder, error) from None
    if other := differences(found.config, config):
        was = ", ".join(f"{key} {found.config.get(key)!r}" for key in other[:4])
        raise InputError(
            f"{folder} holds an unfinished run on {found.config.get('task')} with {was}. Repeat "
            f"its command to resume it, choose another folder, or use --overwrite."
        )
    if head.get("versions") != versions():
        warn(f"{path} was made with other versions of the code, so this run cannot be repeated.")
    return found


def differences(found: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    """The keys in which two runs differ. A scenario may be renamed, since its hash is one."""
    unstated = {"task", *(_NOT_IN_FIRST_RELEASE - found.keys())}
    return [key for key in config if key not in unstated and found.get(key) != config[key]]


def damaged(folder: Path, error: Exception) -> InputError:
    cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.100}"
    return InputError(
        f"{folder / FILE_NAME} cannot be resumed ({cause}). Use --overwrite to start anew."
    )
