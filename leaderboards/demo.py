"""Train PPO, then score it beside the rule and the reference. No stored test cost is used."""

from pathlib import Path

from mgenvs import plots
from mgenvs.baselines.anchors import SPLIT, anchors_beside, episode_seeds
from mgenvs.baselines.learning.curve import PNG_FILE
from mgenvs.baselines.registry import REFERENCE, load_policy
from mgenvs.baselines.training import train
from mgenvs.catalogue import load_scenario
from mgenvs.driver import play_all, run_episode
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.pages import write_page
from mgenvs.leaderboards.result_file import new_result, save_result, task_result
from mgenvs.leaderboards.site import Row
from mgenvs.policy import Policy
from mgenvs.wrappers.recording import RecordingEnv

TASK = "tieline-lossy-v0"


def run_demo(out: Path, steps: int, episodes: int, runner: Runner) -> tuple[list[Row], Path]:
    """Return the table's rows and the page's path."""
    scenario, seeds = load_scenario(TASK), episode_seeds(episodes, None)
    trained = train(TASK, out, steps=steps, overwrite=True, progress=runner.show_progress)
    rule, reference = (load_policy(name, TASK) for name in ("rule", REFERENCE))
    ppo = Policy("ppo", load_policy(trained, TASK).factory)

    alone = Runner(1, runner.show_progress)  # starting workers would take longer than these jobs
    played = {
        policy: play_all(TASK, SPLIT, policy, seeds, runner if policy is reference else alone)
        for policy in (rule, ppo, reference)
    }
    anchors = anchors_beside(TASK, SPLIT, seeds, played[reference], alone)

    rows = []
    for policy, run in played.items():
        figures = task_result(TASK, SPLIT, seeds, [run], anchors)
        save_result(new_result(policy.name, [policy], {TASK: figures}), out / f"{policy.name}.json")
        rows.append(Row(policy.name, policy.track, figures, is_reference=policy is reference))
    page = write_page(
        "demo.html",
        out,
        task=TASK,
        description=scenario.description,
        steps=steps,
        episodes=episodes,
        rows=rows,
        scores=plots.png(
            plots.score_figure(
                {r.name: (r.result["score"], r.result["score_interval"]) for r in rows}
            )
        ),
        curve=(out / PNG_FILE).read_bytes(),
        days={policy.name: _draw_day(policy, seeds[0]) for policy in (ppo, reference)},
    )
    return rows, page


def _draw_day(policy: Policy, seed: int) -> bytes:
    env = RecordingEnv(TASK, SPLIT)
    run_episode(env, policy, seed)
    return plots.png(plots.episode_figure(env, env.trace(), policy.name, seed))
