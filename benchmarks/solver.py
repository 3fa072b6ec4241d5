"""Time a kept solver against cvxpy's `solve`, on the local problem of `rdmpc`.

    python benchmarks/solver.py

Both use Clarabel on a problem compiled beforehand, with new values for every parameter. Setting
them and reading the answer count against the kept solver alone.
"""

import time

import cvxpy as cp
import numpy as np

import mgenvs
from mgenvs.baselines.optimisation.solver import KeptSolver
from mgenvs.baselines.tieline.local import LocalProblem
from mgenvs.baselines.tieline.rdmpc import Rdmpc
from mgenvs.baselines.tieline.view import View
from mgenvs.cli.printing import figures

AGENT, EPISODES = "mg3", 10


def main() -> None:
    env, generator = mgenvs.parallel_env("tieline-clean-v0"), np.random.default_rng(0)
    env.reset(seed=0)
    brief = env.brief(AGENT)
    rho = Rdmpc(brief).rho
    local = LocalProblem(
        brief.ratings.microgrid, brief.constants, len(brief.neighbours), rho, False
    )
    kept, flows = KeptSolver(local.program), local.flows.power_kw

    kept_s, cvxpy_s, flow_gaps_kw, cost_gaps_usd = [], [], [], []
    for seed in range(EPISODES):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            outlook = View(env.brief(AGENT), observations[AGENT]).outlook()
            values = local.site.values(outlook) | local.flows.values(outlook.line_limit_kw)
            values[local.linear_term] = generator.normal(-0.15, 0.3, flows.shape)

            start = time.perf_counter()
            kept.set(values)
            if not kept.solve():
                raise RuntimeError("the kept solver failed")
            flows_kw = kept.value(flows)
            kept_s.append(time.perf_counter() - start)

            for parameter, value in values.items():
                parameter.value = np.asarray(value)
            start = time.perf_counter()
            cost_usd = local.problem.solve(cp.CLARABEL)
            cvxpy_s.append(time.perf_counter() - start)

            flow_gaps_kw.append(np.abs(flows_kw - np.asarray(flows.value)).max())
            for variable in local.problem.variables():
                variable.value = kept.value(variable)
            cost_gaps_usd.append(abs(local.problem.objective.value - cost_usd))
            observations = env.step({a: env.action_space(a).sample() for a in env.agents})[0]

    kept_ms, cvxpy_ms = 1000 * np.median(kept_s), 1000 * np.median(cvxpy_s)
    rows = [
        ["Variables", str(local.program.matrix.shape[1])],
        ["Problems solved", str(len(kept_s))],
        ["Kept solver, median ms", f"{kept_ms:.2f}"],
        ["cvxpy's solve, median ms", f"{cvxpy_ms:.2f}"],
        ["Speed-up", f"{cvxpy_ms / kept_ms:.1f}x"],
        ["Largest difference in the objective, $", f"{max(cost_gaps_usd):.1e}"],
        ["Largest difference in a flow, kW", f"{max(flow_gaps_kw):.1e}"],
    ]
    figures(["Figure", "Value"], rows)


if __name__ == "__main__":
    main()
