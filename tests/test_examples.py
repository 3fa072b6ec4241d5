import re
import runpy

import pytest

from mgenvs.leaderboards import evaluate
from tests.support import CLEAN, ROOT, python

pytestmark = pytest.mark.xdist_group("training")


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_pettingzoo_loop(printed):
    assert re.search(r"cost \$[\d,]+, and [1-9]\d* messages", printed("pettingzoo_loop.py"))


@pytest.mark.slow
def test_sb3_beats_the_rule(printed):
    assert float(printed("sb3_ppo.py").removeprefix("Score: ")) > 10


def test_one_round_of_talk_scores_what_the_docs_say():
    policy = f"{ROOT / 'examples' / 'ask_neighbours.py'}:AskNeighbours"
    score = evaluate(policy, CLEAN)["tasks"][CLEAN]["score"]
    assert f"scores {score:.1f} on `clean`" in (ROOT / "docs" / "tieline.md").read_text("utf-8")


def test_torchrl_passes_its_own_check_and_plays_a_day(printed):
    assert "Observations: (16, 24, 5, 80)" in printed("torchrl_env.py")


@pytest.mark.slow
def test_a_clone_of_the_reference_scores_over_60(printed, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert float(printed("clone_reference.py").removeprefix("Score: ")) > 60


def test_the_exported_network_is_one_file_that_scores(printed, tmp_path):
    assert re.search(r"Score: -?\d", printed("export_onnx.py"))
    assert [path.name for path in tmp_path.glob("policy*")] == ["policy.onnx"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["talking_learner.py", "recurrent_learner.py"])
def test_a_learner_of_ones_own_beats_the_rule_and_ends_as_a_verified_entry(name, tmp_path):
    done = python(ROOT / "examples" / name, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"Score: (.*)", done.stdout)[1]) > 10
    assert "1 of 1 tasks were run again" in done.stdout
