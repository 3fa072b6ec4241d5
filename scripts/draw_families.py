"""Draw the pictures that open each family's page: its network, and a day under `planner`.

    python scripts/draw_families.py

The day is the first of `validation` on the family's `lossy`. scripts/update_docs.py writes the
captions, from the file that this leaves beside the pictures.
"""

import json
from pathlib import Path

from PIL import Image

from mgenvs.baselines import load_policy
from mgenvs.drawing import plots
from mgenvs.driver import run_episode
from mgenvs.families.registry import STANDARD
from mgenvs.scenarios.catalogue import expand
from mgenvs.wrappers import RecordingEnv

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
SHOWN_AT = {"feeder": 0.56}  # of the episode, when its voltages are low
LATE_AFTERNOON = 0.7


def draw(family: str) -> dict[str, str]:
    """Returns the day's captions, by panel."""
    (task,) = (task for task in expand(family) if "-lossy-" in task)
    env = RecordingEnv(task, "validation", render_mode="rgb_array")
    run_episode(env, load_policy("planner", task), 0)
    Image.fromarray(env.frames[int(SHOWN_AT.get(family, LATE_AFTERNOON) * len(env.frames))]).save(
        FOLDER / f"{family}.png"
    )
    panels, hours = env.plant.overview(env.trace()), env.plant.scenario.time.edges_minutes() / 60
    day = plots.png(plots.day_figure({"planner": panels}, hours))
    (FOLDER / f"{family}-day.png").write_bytes(day)
    return {panel.title: panel.caption for panel in panels}


if __name__ == "__main__":
    captions = {family: draw(family) for family in STANDARD}
    (FOLDER / "captions.json").write_text(json.dumps(captions, indent=1) + "\n", "utf-8")
