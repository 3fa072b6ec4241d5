"""Train PPO, then score it beside the rule and the reference. No stored test cost is used."""

from pathlib import Path

from mgenvs.baselines.anchors import anchors_beside, episode_seeds
from mgenvs.baselines.learning.curve import PNG_FILE
from mgenvs.baselines.learning.training import train
from mgenvs.baselines.loading.origin import origin
from mgenvs.baselines.loading.registry import REFERENCE, load_policy
from mgenvs.drawing import plots
from mgenvs.driver import play_all, run_episode
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.scores.result_file import TaskResult, new_result, save_result, task_result
from mgenvs.leaderboards.web.pages import INDEX, write_page
from mgenvs.policy import Policy
from mgenvs.scenarios.catalogue import SPLIT, load_scenario
from mgenvs.wrappers.recording import RecordingEnv, episode_figure

TASK = "tieline-lossy-v0"


def run_demo(
    out: Path, steps: int, episodes: int, runner: Runner
) -> tuple[dict[str, TaskResult], Path]:
    """Return the figures by policy, and the page's path."""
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

    rows = {}
    for policy, run in played.items():
        figures = task_result(TASK, SPLIT, seeds, [run], anchors, [origin(policy, TASK)])
        save_result(new_result(policy.name, [policy], {TASK: figures}), out / f"{policy.name}.json")
        rows[policy.name] = figures
    page = write_page(
        "demo.html",
        out / INDEX,
        task=TASK,
        description=scenario.description,
        steps=steps,
        episodes=episodes,
        rows=rows,
        reference=reference.name,
        scores=plots.png(
            plots.score_figure(
                {name: (own["score"], own["score_interval"]) for name, own in rows.items()}
            )
        ),
        curve=(out / PNG_FILE).read_bytes(),
        days={policy.name: _draw_day(policy, seeds[0]) for policy in (ppo, reference)},
    )
    return rows, page


def _draw_day(policy: Policy, seed: int) -> bytes:
    env = RecordingEnv(TASK, SPLIT)
    run_episode(env, policy, seed)
    return plots.png(episode_figure(env, env.trace(), policy.name, seed))
