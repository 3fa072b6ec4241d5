"""Saving an actor as ONNX."""

import logging
import warnings
from collections.abc import Mapping

import onnx
import onnxscript  # noqa: F401  torch's exporter needs it; finding out after training is too late
import torch
from google.protobuf.message import Message

from mgenvs.baselines.loading.onnx_policy import FORMAT, FORMAT_KEY
from mgenvs.version import __version__


def export_actor(actor: torch.nn.Module, inputs: int, metadata: Mapping[str, str]) -> bytes:
    log = logging.getLogger("torch.onnx")
    level = log.level
    log.setLevel(logging.ERROR)  # it lists every optional package that is not installed
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            program = torch.onnx.export(
                actor.eval(),
                (torch.zeros(2, inputs),),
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
