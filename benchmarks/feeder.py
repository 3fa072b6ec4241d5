"""Check `feeder`'s bound and reference, and time its step against power-grid-model.

    python benchmarks/feeder.py [bound] [admm] [speed] [--keep]

`speed` needs `pip install power-grid-model`, and an idle machine.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from keeping import parser_of, report

import mgenvs
from mgenvs.baselines.anchors import points, shipped_anchors
from mgenvs.baselines.feeder.admm import MARGIN, BorderAdmm
from mgenvs.baselines.feeder.bound import Bound
from mgenvs.baselines.feeder.mpc import Plan
from mgenvs.baselines.feeder.view import View
from mgenvs.baselines.optimisation.solver import KeptSolver, Program
from mgenvs.core.compiled import Floats
from mgenvs.driver import Controllers
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.envs.rollout import episode_costs
from mgenvs.policy import Brief, Policy
from mgenvs.scenarios.catalogue import SPLIT, load_scenario

TASK = "feeder-clean-v2"
DAYS, SUNNIEST, NUDGED, BATCH = 100, 10, 96, 1024
SETTLED = partial(BorderAdmm, max_iterations=5000, tolerance_pu=1e-5)

Rows = list[list[str]]


def plan_of(task: Any, split: str, seed: int) -> tuple[float, Floats, float]:
    """The bound, its actions shaped [step, agent, entry], and the day's PV and wind."""
    env = mgenvs.parallel_env(task, split)
    env.reset(seed=seed)
    bound, steps = Bound(env), range(env.plant.scenario.time.steps)
    plan = np.array([list(bound.actions(step).values()) for step in steps])
    return bound.cost, plan, env.plant.foresight(0)["renewable_kw"][10:15].sum()  # type: ignore[attr-defined]


def replayed(plans: Floats, split: str, seeds: list[int]) -> Floats:
    """`plans` are shaped [env, step, agent, entry]."""
    steps = iter(plans.swapaxes(0, 1))
    batch = mgenvs.batch_env(TASK, len(plans), split)
    return episode_costs(batch, lambda _: lambda _: next(steps), seeds)


def bound() -> Rows:
    """On days all over `train`. A nudge moves from a few entries to all, by 0.001 to 0.1."""
    random, found = np.random.default_rng(0), []
    for seed in (
        np.linspace(0, len(load_scenario(TASK).days("train")) - 1, DAYS).astype(int).tolist()
    ):
        least, plan, noon_kwh = plan_of(TASK, "train", seed)
        sizes, odds = 10 ** random.uniform(-3, [[[[[-1]]]], [[[[0]]]]], (2, NUDGED, 1, 1, 1))
        nudges = sizes * random.normal(size=(NUDGED, *plan.shape))
        nudges *= random.random(nudges.shape) < odds
        nudges[0] = 0
        costs = replayed(plan + nudges, "train", [seed] * NUDGED)
        found.append((least, costs[0] - least, costs.min() - least, noon_kwh))
    least, gaps, lowest, noon = np.array(found).T
    sunny = np.argsort(-noon)[:SUNNIEST]

    def gap(days: Any) -> str:
        total, worst = gaps[days].sum() / least[days].sum(), (gaps / abs(least))[days].max()
        return f"{total:.3%} in all; at most {worst:.2%}, and ${gaps[days].max():.2f}"

    anchors = shipped_anchors(TASK)
    floors, bounds, _ = np.array(list(anchors.values())).T
    blind = mgenvs.variant(TASK, {"prices.voltage_usd_per_hour": 0})
    plans = np.array([plan_of(blind, SPLIT, seed)[1] for seed in anchors])
    score = points(floors - replayed(plans, SPLIT, list(anchors)), floors - bounds)
    return [
        [f"The bound's plan costs more than the bound, on {DAYS} days", gap(slice(None))],
        [f"On the {SUNNIEST} of them with the most PV and wind around noon", gap(sunny)],
        [
            f"The cheapest of {NUDGED} plans near it on each day, less the bound",
            f"${lowest.min():+.4f}",
        ],
        ["The score of the optimum that ignores the band, on `test`", f"{score:.1f}"],
    ]


def settled_over_central(task: str, seed: int, step: int) -> tuple[float, int]:
    """By what share the agents' plans together cost more, and the rounds that they took.

    It starts cold, after idle steps.
    """
    env = MicrogridEnv(load_scenario(task).override({"comms": {"airtime_s": 1e6}}), "validation")
    seen, team = env.reset(seed=seed)[0], dict[str, BorderAdmm]()
    for _ in range(step):
        seen = env.step(dict.fromkeys(env.agents, env.action_table.encode()))[0]

    def factory(brief: Brief) -> BorderAdmm:
        return team.setdefault(brief.name, SETTLED(brief))

    Controllers(env, Policy("settled", factory)).act(seen)
    constants = team[env.agents[0]].brief.constants
    views = [View(agent.brief, seen[name]) for name, agent in team.items()]
    plan = Plan(constants, range(len(team)))
    central = KeptSolver(Program(plan.model.problem()), refines=True)
    supply = views[constants.layout.head].supply(MARGIN)
    central.set(plan.values([view.outlook() for view in views], supply))
    central.solve()
    own_usd = sum(
        agent.solver.cost - agent.solver.costs()(agent.problem.shared).sum()
        for agent in team.values()
    )
    rounds = max(agent.counters["iterations"] for agent in team.values())
    return float((own_usd - central.cost) / abs(central.cost)), rounds


def admm() -> Rows:
    excesses, rounds = np.array([settled_over_central(TASK, seed, 18) for seed in range(20)]).T
    title = "Settled ADMM's plan against the central one, at 18:00 on 20 days"
    return [
        [title, f"at most {abs(excesses).max():.3%} apart, after up to {rounds.max():.0f} rounds"]
    ]


def power_grid_model(demands: Floats) -> list[Callable[[], Any]]:
    """Its batch power flow by each of two methods, for demands shaped [case, kW and kvar, bus]."""
    import power_grid_model as pgm

    feeder = load_scenario(TASK).feeder  # type: ignore[attr-defined]
    tree, count = feeder.tree(), demands.shape[2]

    def table(kind: str, first: int, size: int, **columns: Any) -> Any:
        rows = pgm.initialize_array("input", kind, size)
        for name, values in {"id": first + np.arange(size), **columns}.items():
            rows[name] = values
        return rows

    ends, places = np.array([line.between for line in feeder.lines]).T, list(tree)
    ohms = {f"{k}1": [getattr(one, f"{k}_ohm_per_km") for one in feeder.lines] for k in "rx"}
    lines = {"from_node": ends[0], "to_node": ends[1], "from_status": 1, "to_status": 1}
    model = pgm.PowerGridModel(
        {
            "node": table("node", 0, count, u_rated=feeder.voltage_v),
            "line": table("line", 100, count - 1, **lines, **ohms, c1=0, tan1=0),
            "sym_load": table(
                "sym_load", 200, count, node=places, status=1, type=0, p_specified=0, q_specified=0
            ),
            "source": table("source", 300, 1, node=feeder.root_bus, status=1, u_ref=1, sk=1e15),
        }
    )
    update = {
        "sym_load": {"p_specified": 1000 * demands[:, 0], "q_specified": 1000 * demands[:, 1]}
    }
    solve = partial(
        model.calculate_power_flow,
        update_data=update,
        error_tolerance=1e-7,
        threading=-1,
        output_component_types={"node": ["u_pu"]},
    )
    return [
        partial(solve, calculation_method=way) for way in ("newton_raphson", "iterative_current")
    ]


def speed() -> Rows:
    """The same demands for both, under random actions. Each takes the least of several turns."""
    batch = mgenvs.batch_env(TASK, BATCH, threads=1)
    actions = np.random.default_rng(0).uniform(
        -1, 1, (24, BATCH, len(batch.agents), batch.action_table.size)
    )
    buses, solved = batch.plant.world.buses, []  # type: ignore[attr-defined]
    batch.reset(0)
    for step in actions[:-1]:
        batch.step(step)
        solved.append(buses.copy())
    cases = np.concatenate(solved)
    peers = power_grid_model(np.stack([cases["demand_kw"], cases["demand_kvar"]], axis=1))
    theirs = peers[0]()["node"]["u_pu"][:, list(load_scenario(TASK).feeder.tree())]  # type: ignore[attr-defined]
    apart = abs(theirs - np.hypot(cases["voltage_re"], cases["voltage_im"])).max()

    def seconds(work: Callable[[], Any]) -> float:
        begun = time.perf_counter()
        work()
        return time.perf_counter() - begun

    works = [lambda: [batch.step(step) for step in actions], *peers]
    ours, *others = np.min([[seconds(work) for work in works] for _ in range(7)], axis=0)
    ours, others = 1e6 * ours / (24 * BATCH), 1e6 * np.array(others) / len(cases)
    return [
        [f"A whole step in a batch of {BATCH:,}, resets included", f"{ours:.1f} µs"],
        *(
            [
                f"power-grid-model's power flow alone, by {way}",
                f"{one:.1f} µs; ours takes {ours / one:.2f} of that",
            ]
            for way, one in zip(
                ("Newton-Raphson, its default", "iterative current"), others, strict=True
            )
        ),
        ["Their voltages differ by at most", f"{apart:.0e} p.u."],
    ]


if __name__ == "__main__":
    parts, parser = {part.__name__: part for part in (bound, admm, speed)}, parser_of(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    options = parser.parse_args()
    if not parts.keys() >= set(options.parts):
        sys.exit(f"Choose from: {', '.join(parts)}")
    for name in options.parts:
        report(f"feeder-{name}", ["What", "Measured"], parts[name](), options.keep)
