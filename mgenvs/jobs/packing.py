"""A job as bytes that give in another process what it gives in this one, or else an error."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mgenvs.errors import InputError, MgenvsError
from mgenvs.jobs.sources import file_digest, own_modules

Versions = Callable[[], Mapping[str, str]]

_first_digest = functools.cache(file_digest)  # an edit after the import changes nothing


class Packer:
    def __init__(self, versions: Versions) -> None:
        self._versions = versions
        self._modules = {n: m for n, m in own_modules().items() if not n.endswith("_main__")}
        self._sources = {name: file_digest(module) for name, module in self._modules.items()}
        self._by_value = True

    def pack(self, name: str, call: Callable[[], Any]) -> bytes:
        """The user's functions travel whole, since an import would lose what was set since."""
        checked = _Checked(call, self._versions, self._versions(), self._sources)
        if self._by_value:
            with contextlib.suppress(Exception), self._sending_modules():
                return bytes(cloudpickle.dumps(checked))
        try:
            packed = bytes(cloudpickle.dumps(checked))
        except Exception as error:
            raise InputError(
                f"Cannot send {name} to other processes ({error}). Let the factory load what it "
                f"needs, or use one worker."
            ) from None
        if self._by_value:
            self._by_value = False
            print(
                "mgenvs: the policy's module holds something that cannot be sent, so workers "
                "import it anew. They will not see what was set in it since its import.",
                file=sys.stderr,
            )
        return packed

    @contextlib.contextmanager
    def _sending_modules(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, module in self._modules.items():
                if name == module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            yield


@dataclass(frozen=True)
class _Checked:
    call: Callable[[], Any]
    versions: Versions
    expected: Mapping[str, str]
    sources: Mapping[str, str]

    def __call__(self) -> Any:
        for name, found in self.versions().items():
            if found != self.expected.get(name):
                raise MgenvsError(
                    f"A worker has {name} {found}, and this process has {self.expected.get(name)}, "
                    f"so their results could differ. Install the same on both."
                )
        result = self.call()
        for name, module in own_modules().items():
            if name in self.sources and _first_digest(module) != self.sources[name]:
                raise MgenvsError(
                    f"A worker's {module.__file__} is not the file that the work began with."
                )
        return result
