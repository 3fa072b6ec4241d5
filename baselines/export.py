"""Saving a Stable-Baselines3 actor as ONNX."""

import logging
import warnings
from collections.abc import Mapping

import onnx
import onnxscript  # noqa: F401  torch's exporter needs it; finding out after training is too late
import torch
from google.protobuf.message import Message
from stable_baselines3.common.policies import ActorCriticPolicy

from mgenvs.baselines.onnx_policy import FORMAT, FORMAT_KEY
from mgenvs.version import __version__


class _Actor(torch.nn.Module):
    """The mean action, clipped to the action space."""

    def __init__(self, policy: ActorCriticPolicy) -> None:
        super().__init__()
        self.layers = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return torch.clamp(self.layers(observation), -1.0, 1.0)


def export_actor(policy: ActorCriticPolicy, metadata: Mapping[str, str]) -> bytes:
    example = torch.zeros(2, *(policy.observation_space.shape or ()))
    log = logging.getLogger("torch.onnx")
    level = log.level
    log.setLevel(logging.ERROR)  # it lists every optional package that is not installed
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            program = torch.onnx.export(
                _Actor(policy).eval(),
                (example,),
                input_names=["observation"],
                output_names=["action"],
                dynamic_shapes=({0: "batch"},),
                dynamo=True,
                verbose=False,
            )
    finally:
        log.setLevel(level)
    assert program is not None
    model = program.model_proto
    _strip_notes(model)
    own = {FORMAT_KEY: str(FORMAT), "mgenvs.version": __version__}
    onnx.helper.set_model_props(model, own | dict(metadata))
    return bytes(model.SerializeToString())


def _strip_notes(message: Message) -> None:
    """Remove the exporter's notes at every depth: their stack traces hold local paths."""
    for field, value in message.ListFields():
        if field.name in ("doc_string", "metadata_props"):
            message.ClearField(field.name)
        elif field.message_type is not None:
            for child in [value] if isinstance(value, Message) else value:
                _strip_notes(child)
