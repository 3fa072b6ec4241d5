"""A trained policy as an ONNX file, which acts for one agent at a time.

Format 1 takes float32 observations [batch, feature] and gives actions. Format 2 may also remember
and talk. Running either needs no torch and executes no Python from the file.
"""

import functools
import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.loading.onnx_calls import Calls
from mgenvs.baselines.loading.onnx_players import Agent, BatchPlayer, Network
from mgenvs.baselines.loading.onnx_sessions import read_metadata, session_for, shared_session
from mgenvs.baselines.loading.trained import FILE_NAME
from mgenvs.baselines.loading.units import ACTIONS_KEY, OBSERVATIONS_KEY, check_units, factors
from mgenvs.core.files import read_bytes
from mgenvs.envs.batch import BatchEnv
from mgenvs.errors import InputError
from mgenvs.families.common.scenario import Scenario
from mgenvs.policy import Brief, Policy

FORMAT = 2  # the newest
MAX_FILE_MB, MAX_LIBRARIES = 200, 30
_WORD = re.compile(r"\w[\w.+-]{0,60}", re.ASCII)

# Keys of the model's metadata. A file from another exporter may lack them all.
FORMAT_KEY, FAMILY_KEY = "mgenvs.format", "mgenvs.family"
TRAINING_KEY, CHECKPOINT_KEY = "mgenvs.training", "mgenvs.checkpoint"  # each holds JSON
UNFINISHED_KEY = "mgenvs.unfinished"  # how far its training had come
LIBRARIES_KEY = "mgenvs.libraries"  # JSON: the versions of those that were loaded at its export


def load_onnx(path: Path, family: str) -> Policy:
    """`path` is the file, or the folder that `mgenvs train` wrote."""
    if path.is_dir():
        path /= FILE_NAME
    model = read_bytes(path, MAX_FILE_MB)
    metadata = read_metadata(path, model, FORMAT_KEY, FORMAT)
    if metadata.get(FAMILY_KEY, family) != family:
        raise InputError(
            f"{path} was trained on {metadata[FAMILY_KEY]!r} tasks, not on {family!r}."
        )
    try:
        _calls(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    name = f"{path.resolve().parent.name}/{path.name}" if path.name == FILE_NAME else path.name
    return Policy(name, OnnxFactory(model, hashlib.sha256(model).hexdigest(), path.resolve()))


def read_json(path: Path, key: str) -> Any:
    """What a finished run of `train` wrote under a key. For any other file, None."""
    try:
        return _json(read_bytes(path, MAX_FILE_MB), key)
    except InputError:
        return None


def _json(model: bytes, key: str) -> Any:
    try:
        metadata = shared_session(model).get_modelmeta().custom_metadata_map
        return None if UNFINISHED_KEY in metadata else json.loads(metadata[key])
    except Exception:
        return None


@functools.lru_cache(maxsize=8)
def _calls(model: bytes) -> Calls | None:
    session = shared_session(model)
    version = session.get_modelmeta().custom_metadata_map.get(FORMAT_KEY, "1")
    return None if int(version) == 1 else Calls.of(session)


@dataclass(frozen=True)
class OnnxFactory:
    model: bytes
    digest: str
    path: Path

    def config(self) -> dict[str, Any]:
        """What it states of its training, if a finished run of `train` made it."""
        return config if isinstance(config := _json(self.model, TRAINING_KEY), dict) else {}

    def training(self) -> tuple[int, int] | None:
        """The agent-steps, with those of a run that it went on from, and the seed."""
        match {"init_steps": 0} | self.config():
            case {"steps_run": int(steps), "init_steps": int(before), "seed": int(seed)} if (
                0 <= steps | before | seed < 2**62
            ):
                return steps + before, seed
        return None

    def unfinished(self) -> str | None:
        """How far its training had come, if that had not finished."""
        metadata = shared_session(self.model).get_modelmeta().custom_metadata_map
        return metadata[UNFINISHED_KEY][:80] if UNFINISHED_KEY in metadata else None

    def libraries(self) -> dict[str, str]:
        """The versions of those that made it. A file from another exporter names that alone."""
        import onnx

        versions = _json(self.model, LIBRARIES_KEY)
        if not isinstance(versions, dict):
            model = onnx.ModelProto.FromString(self.model)
            name = "torch" if model.producer_name == "pytorch" else model.producer_name
            versions = {name: model.producer_version}
        pairs = [(name, str(version)) for name, version in versions.items()][:MAX_LIBRARIES]
        return dict(pair for pair in pairs if all(map(_WORD.fullmatch, pair)))

    def calls(self) -> Calls | None:
        """Format 1 has none."""
        return _calls(self.model)

    def check(self, name: str, scenario: Scenario) -> None:
        """Before the work."""
        metadata = shared_session(self.model).get_modelmeta().custom_metadata_map
        check_units(name, metadata, _json(self.model, TRAINING_KEY), scenario)

    def __call__(self, brief: Brief) -> Agent:
        return Agent(self._network(session_for(self.model, brief.name), brief, brief.index), brief)

    def player_by_agent(self, batch: BatchEnv) -> BatchPlayer:
        session, brief = shared_session(self.model), batch.plant.brief(0, batch.agents[0])
        rows = (np.full(batch.num_envs, agent) for agent in range(len(batch.agents)))
        return BatchPlayer([self._network(session, brief, agents) for agents in rows], batch)

    def player(self, batch: BatchEnv) -> BatchPlayer:
        brief = batch.plant.brief(0, batch.agents[0])
        agents = np.tile(np.arange(len(batch.agents)), batch.num_envs)
        return BatchPlayer([self._network(shared_session(self.model), brief, agents)], batch)

    def _network(self, session: Any, brief: Brief, agents: ArrayLike) -> Network:
        metadata = session.get_modelmeta().custom_metadata_map
        inward = factors(metadata, OBSERVATIONS_KEY, brief.observations)
        outward = factors(metadata, ACTIONS_KEY, brief.actions)
        return Network(session, self.calls(), brief, agents, inward, outward)
