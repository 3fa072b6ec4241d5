"""A device that computes on the CPU, and is as strict as a GPU about tensors that stray.

Torch can be told of it only once and for good, so this runs as a program: it trains each learner
there and on the CPU, and prints how far apart their weights end up.
"""

import json
from dataclasses import replace

import numpy as np
import torch
from torch.nn.functional import linear
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

from mgenvs.baselines.attacking import attack_ppo, hardening
from mgenvs.baselines.learning import sb3_learners, twins
from mgenvs.baselines.learning.learners import check_device, make_learner
from mgenvs.baselines.learning.training import make_recipe
from mgenvs.envs.batch import BatchEnv

NAME, TASK = "other", "tieline-siege-v2"
MAY_MIX = torch.ops.aten.copy_.default, torch.ops.aten.index.Tensor
PPO = {"episodes": 2, "twins": 2, "rollout": 2, "minibatches": 1, "width": 4}
SETTINGS = {
    "ppo": PPO,
    "mappo": PPO,
    "sac": PPO,
    "ppo-talk": PPO | {"memory": 2, "rounds": 3},
    "ppo-hardened": PPO | {"stages": 1, "rounds": 3},
    "dagger": {"episodes": 1, "epochs": 1, "batch_size": 60, "width": 4, "rounds": 3},
}


class There(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        shape = held.shape, held.stride(), held.storage_offset()
        tensor = cls._make_wrapper_subclass(cls, *shape, dtype=held.dtype, device=f"{NAME}:0")
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return run(operator, args, kwargs or {})


class Making(TorchDispatchMode):
    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        return run(operator, args, kwargs or {})


class Converting(TorchFunctionMode):
    """Two functions move their data below the reach of `Making`."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function in (torch.tensor, torch.as_tensor) and (device := kwargs.pop("device", None)):
            return function(*args, **kwargs).to(device)
        return gru_cell(*args) if function is torch.gru_cell else function(*args, **kwargs)


def gru_cell(inputs, state, *weights):
    """Off the CPU, torch would ask for a GPU's own kernel."""
    new, old = (linear(x, *weights[n::2]).chunk(3, 1) for n, x in enumerate((inputs, state)))
    reset, update = ((new[gate] + old[gate]).sigmoid() for gate in range(2))
    return (1 - update) * (new[2] + reset * old[2]).tanh() + update * state


def run(operator, args, kwargs):
    tensors = [one for one in tree_leaves((args, kwargs)) if isinstance(one, torch.Tensor)]
    there = {id(one.held): one for one in tensors if isinstance(one, There)}
    strays = [one for one in tensors if not isinstance(one, There) and one.ndim]
    if there and strays and operator not in MAY_MIX:
        raise RuntimeError(f"{operator} got tensors on two devices")
    target = kwargs.get("device")
    ends_there = target.type == NAME if target else bool(there)
    if operator is MAY_MIX[0]:
        ends_there = isinstance(args[0], There)
    args, kwargs = tree_map(lambda one: getattr(one, "held", one), (args, kwargs))
    result = operator(*args, **kwargs | ({"device": torch.device("cpu")} if target else {}))

    def wrapped(one):
        if not (ends_there and isinstance(one, torch.Tensor)):
            return one
        return there[id(one)] if id(one) in there and operator._schema.is_mutable else There(one)

    return tree_map(wrapped, result)


def weights_after_a_resumed_run(algo, device):
    teacher = "rule" if algo == "dagger" else None
    recipe = make_recipe(TASK, algo, 10**4, settings=SETTINGS[algo], teacher=teacher)
    recipe = replace(recipe, device=device)
    first, second, size = make_learner(recipe), make_learner(recipe), recipe.rollout_size
    first.learn(0, size, lambda _: None)
    second.restore(first.arrays())
    second.learn(size, 2 * size, lambda _: None)
    second.validate(BatchEnv(TASK, 1))
    second.keep()
    assert {one.device.type for one in second.actor.state_dict().values()} == {device}
    return np.concatenate([one.numpy().ravel() for one in second.kept.state_dict().values()])


def catches_a_stray():
    try:
        torch.ones(2, device=NAME) + torch.ones(2)
    except RuntimeError:
        return True
    return False


if __name__ == "__main__":
    _setup_privateuseone_for_python_backend(NAME)
    torch.set_num_threads(1)
    twins.SAMPLED_EPISODES, sb3_learners.SAC_BATCH = 1, 4
    hardening.TRIALS, hardening.RECALLED, hardening.IMITATIONS = 0, 1, 0
    attack_ppo.AGENT_STEPS, attack_ppo.LEAST_EPISODES = 1, 1
    type(make_recipe(TASK)).capacity = 1
    on_cpu = {algo: weights_after_a_resumed_run(algo, "cpu") for algo in SETTINGS}
    torch.__future__.set_swap_module_params_on_conversion(True)  # as a move to a GPU keeps them
    with Making(), Converting():
        check_device(NAME)
        assert catches_a_stray()
        on_other = {algo: weights_after_a_resumed_run(algo, NAME) for algo in SETTINGS}
    print(json.dumps({a: float(abs(on_other[a] - on_cpu[a]).max()) for a in SETTINGS}))
