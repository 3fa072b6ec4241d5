"""Save a policy from any framework as ONNX. It then runs without that framework.

The file maps float32 [batch, observation] to [batch, action], and holds its own weights. Put any
scaling of the observations inside it. This network is in plain torch, for which
`mgenvs.baselines.export_policy` also checks the file. Keras has
`model.export(path, format="onnx")`, and scikit-learn has skl2onnx.
"""

import torch

import mgenvs
from mgenvs.leaderboards import evaluate

env = mgenvs.parallel_env("tieline-lossy-v0")
inputs, outputs = env.observation_table.size, env.action_table.size
torch.manual_seed(0)
network = torch.nn.Sequential(  # yours would be trained
    torch.nn.Linear(inputs, 32), torch.nn.Tanh(), torch.nn.Linear(32, outputs), torch.nn.Tanh()
).eval()

torch.onnx.export(
    network,
    (torch.zeros(2, inputs),),
    "policy.onnx",
    dynamic_shapes=({0: "batch"},),
    external_data=False,
    verbose=False,
)
result = evaluate("policy.onnx", "tieline-lossy-v0")
print(f"Score: {result['tasks']['tieline-lossy-v0']['score']:.1f}")
