"""A saved policy on a whole batch, with all agents' rows in one call.

That is quick, but not for scoring: a model could mix different agents' rows.
"""

import numpy as np

from mgenvs.baselines.loading.onnx_calls import INPUTS
from mgenvs.baselines.loading.onnx_policy import OnnxFactory
from mgenvs.baselines.loading.onnx_sessions import shared_session
from mgenvs.baselines.loading.units import ACTIONS_KEY, OBSERVATIONS_KEY, factors
from mgenvs.comms.consensus import Consensus
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv


class BatchTeam:
    """From the start of the batch's episodes, which must all begin and end together."""

    def __init__(self, factory: OnnxFactory, batch: BatchEnv) -> None:
        self._session, self._calls = shared_session(factory.model), factory.calls()
        self._batch, self._rows = batch, (batch.num_envs, len(batch.agents))
        metadata = self._session.get_modelmeta().custom_metadata_map
        self._inward = factors(metadata, OBSERVATIONS_KEY, batch.observation_table)
        self._outward = factors(metadata, ACTIONS_KEY, batch.action_table)
        if self._calls:
            shapes = self._calls.shapes(batch.plant.brief(0, batch.agents[0]))
            self._given = {n: np.zeros((*self._rows, *shapes[n][1:]), np.float32) for n in INPUTS}
            self._given["agent"][:] = np.arange(self._rows[1])[:, None]

    def __call__(self, observations: Observations) -> Observations:
        """Both are shaped [env, agent, entry]."""
        seen = observations * self._inward
        if self._calls is None:
            feed = {self._session.get_inputs()[0].name: seen.reshape(-1, seen.shape[-1])}
            actions: Observations = self._session.run(None, feed)[0]
            return actions.reshape(*self._rows, -1) / self._outward
        self._given["observation"] = seen
        for number, consensus in enumerate(self._calls.exchanges):
            if (message := self._call(number).get("message")) is not None:
                self._talk(message, consensus)
        return self._call(len(self._calls.exchanges))["action"] / self._outward

    def _call(self, number: int) -> dict[str, Observations]:
        assert self._calls is not None
        given, names = self._given, self._calls.outputs
        given["round"][:] = number
        feed = {
            name: given[name].reshape(-1, *given[name].shape[2:]) for name in self._calls.inputs
        }
        outputs = {
            name: values.reshape(*self._rows, *values.shape[1:])
            for name, values in zip(names, self._session.run(names, feed), strict=True)
        }
        if "next_memory" in outputs and "memory" in feed:
            given["memory"] = outputs["next_memory"]
        for name in ("heard", "agreed", "arrived", "acknowledged"):
            given[name].fill(0.0)
        return outputs

    def _talk(self, message: Observations, consensus: Consensus | None) -> None:
        assert self._calls is not None
        if consensus is None:
            inbox = self._batch.exchange(message)
            heard = {
                "heard": inbox.values,
                "arrived": inbox.arrived,
                "acknowledged": inbox.acknowledged,
            }
        else:
            values = message[:, :, 0] if message.ndim == 4 else message
            found = self._batch.consensus(
                values, consensus.rounds, consensus.rule, consensus.step_size
            )
            linked = found.silent_rounds == 0
            heard = {"agreed": found.values, "arrived": linked, "acknowledged": linked}
        for name in heard.keys() & self._calls.inputs:
            self._given[name][:] = heard[name]
