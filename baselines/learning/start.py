"""The network that a run goes on from, read out of its saved policy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from mgenvs.baselines.learning.settings import STRUCTURE
from mgenvs.baselines.loading import trained
from mgenvs.baselines.loading.loader import load_runs
from mgenvs.baselines.loading.onnx_policy import OnnxFactory
from mgenvs.baselines.loading.onnx_sessions import shared_session
from mgenvs.baselines.loading.units import OBSERVATIONS_KEY, factors
from mgenvs.core.features import Table
from mgenvs.errors import InputError, listing
from mgenvs.families.common.scenario import Scenario

_MODULE = "module."  # before the names that the network has for its weights


@dataclass(frozen=True)
class Start:
    factory: OnnxFactory

    @property
    def config(self) -> dict[str, Any]:
        return self.factory.config()

    @property
    def digest(self) -> str:
        return self.factory.digest

    @property
    def method(self) -> str:
        return " then ".join(
            str(name) for name in (self.config.get("init"), self.config["algo"]) if name
        )

    @property
    def teacher(self) -> str | None:
        return self.config.get("teacher")

    @property
    def steps(self) -> int:
        """All that it was trained for."""
        return (self.factory.training() or (0, 0))[0]

    @property
    def structure(self) -> dict[str, int]:
        return {key: self.config.get(key, 0) for key in STRUCTURE}

    def weights(self, observations: Table) -> dict[str, NDArray[Any]]:
        """By their names in the network, for observations in that table's scales."""
        import onnx

        stored = onnx.ModelProto.FromString(self.factory.model).graph.initializer
        named = {one.name.removeprefix(_MODULE): onnx.numpy_helper.to_array(one) for one in stored}
        metadata = shared_session(self.factory.model).get_modelmeta().custom_metadata_map
        inward = factors(metadata, OBSERVATIONS_KEY, observations)
        shift, factor = named.get("inputs.shift", 0.0) / inward, named["inputs.factor"] * inward
        return named | {"inputs.shift": shift, "inputs.factor": factor}


def load_start(given: object, scenario: Scenario, seed: int) -> Start:
    """Of several runs, the one with that seed."""
    if not (Path(str(given)).exists() or trained.is_name(str(given))):
        raise InputError(f"There is no run at {given}, so training cannot go on from it.")
    starts = {}
    for run in load_runs(given, scenario):
        factory = run.factory
        if isinstance(factory, OnnxFactory) and (progress := factory.unfinished()):
            raise InputError(f"{run.name} has trained for only {progress}. Finish it first.")
        if not (
            isinstance(factory, OnnxFactory)
            and {"stages", "algo", "seed"} <= factory.config().keys()
        ):
            raise InputError(
                f"Training cannot go on from {run.name}. It takes a run of dagger, ppo-talk, "
                f"ppo-hardened, ppo-gru or ppo-plain, from after mgenvs 0.2.0."
            )
        starts[factory.config()["seed"]] = Start(factory)
    if len(starts) > 1 and seed not in starts:
        raise InputError(
            f"{given} holds the seeds {listing(map(str, starts), str)}, and each run goes on from "
            f"that of its own seed. There is none for {seed}."
        )
    return starts.get(seed) or next(iter(starts.values()))
