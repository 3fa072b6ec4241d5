"""An unfinished run's lock, and its file of arrays and JSON, with nothing pickled."""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from numpy.typing import NDArray

from mgenvs.baselines.cache import versions
from mgenvs.baselines.learning.curve import Point
from mgenvs.baselines.loading.run_folders import differences
from mgenvs.core.files import check_format, read_bytes, remove_partial_files, write_atomically
from mgenvs.core.outputs import holding
from mgenvs.errors import InputError, warn

FORMAT = 1
FILE_NAME, LOCK_FILE = "checkpoint.npz", ".lock"
MAX_FILE_MB = 4000
is_packed = holding(b"head.npy")


@dataclass(frozen=True)
class Checkpoint:
    config: dict[str, Any]
    curve: list[Point]
    arrays: dict[str, NDArray[Any]]

    def save(self, folder: Path) -> None:
        head = {"versions": versions(), "config": self.config, "curve": self.curve}
        pack(folder / FILE_NAME, {"format": FORMAT, **head}, self.arrays)


def pack(path: Path, head: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    every: dict[str, Any] = {"head": np.frombuffer(json.dumps(head).encode(), np.uint8), **arrays}
    buffer = io.BytesIO()
    np.savez(buffer, **every)
    write_atomically(path, buffer.getvalue())


@contextlib.contextmanager
def unpacked(path: Path, newest: int) -> Iterator[tuple[Any, dict[str, NDArray[Any]]]]:
    """The head and the arrays. An error inside the block counts as damage to the file."""
    data = read_bytes(path, MAX_FILE_MB)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > len(data):
                raise ValueError("it is compressed")
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = dict(file)
        arrays.pop("allow_pickle", None)  # which numpy 2.1 stored for mgenvs 0.2.0
        head = json.loads(arrays.pop("head").tobytes())
        check_format(path, head["format"], newest)
        _require_finite(*arrays.values())
        yield head, arrays
    except InputError:
        raise
    except Exception as error:  # numpy, zipfile and json have many
        raise damaged(path.parent, error, path.name) from None


def _require_finite(*arrays: Any) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("it holds a number that is not finite")


def load_checkpoint(folder: Path, config: dict[str, Any]) -> Checkpoint | None:
    """The folder's, if it has one. That of another run is refused, and so never overwritten."""
    if not (path := folder / FILE_NAME).exists():
        return None
    with unpacked(path, FORMAT) as (head, arrays):
        curve = [Point(*point) for point in head["curve"]]
        _require_finite([value for point in curve for value in point if value is not None])
        checkpoint = Checkpoint(dict(head["config"]), curve, arrays)
    if is_of_a_former_learner(checkpoint.config):
        raise InputError(
            f"{folder} holds an unfinished run of a learner that is gone. mgenvs 0.2.0 can "
            f"finish it. To train anew, choose another folder or use --overwrite."
        )
    if other := differences(checkpoint.config, config):
        was = ", ".join(f"{key} {checkpoint.config.get(key)!r}" for key in other[:4])
        raise InputError(
            f"{folder} holds an unfinished run on {checkpoint.config.get('task')} with {was}. "
            f"Repeat its command to resume it, choose another folder, or use --overwrite."
        )
    if head.get("versions") != versions():
        warn(f"{path} was made with other versions of the code, so this run cannot be repeated.")
    return checkpoint


def is_of_a_former_learner(config: Mapping[str, Any]) -> bool:
    """One that steered droop loops, or had a structure or a list of features for its family."""
    has_loops = config.get("steps_per_decision", 1) != 1 or config.get("controls")
    return bool(has_loops or config.get("sees") or "hops" in config)


def damaged(folder: Path, error: Exception, name: str = FILE_NAME) -> InputError:
    cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]:.100}"
    return InputError(
        f"{folder / name} cannot be resumed ({cause}). Use --overwrite to start anew."
    )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is the system's, so it ends with its process. A file that is left is no lock."""
    lock = filelock.FileLock(folder / LOCK_FILE, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another command is writing into {folder}. Wait for it, or choose another folder."
        ) from None
    except (NotImplementedError, OSError):
        warn(f"{folder} cannot be locked on this file system. Run one command at a time in it.")
    try:
        remove_partial_files(folder)
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / LOCK_FILE).unlink()
        lock.release()
