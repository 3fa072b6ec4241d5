import csv
import datetime
import json

import numpy as np
import pandas as pd
import pytest

from mgenvs import Consensus, InputError, PolicyError
from mgenvs.comms import log
from mgenvs.leaderboards import play
from mgenvs.profiles.bundled import midnight_rows, per_unit
from mgenvs.scenarios.catalogue import load_scenario
from mgenvs.wrappers import RecordingEnv
from tests.families.tieline.networks import network, site
from tests.support import CLEAN, ROOT, with_comms

ALWAYS = {"when": "always", "budget_steps": 24, "strike_steps": 24}


def talking(*messages):
    def factory(brief):
        def act(observation):
            for message in messages:  # noqa: UP028  (a tuple cannot be sent to)
                yield message
            return brief.actions.encode(flow=[0.5, 0.5])

        return act

    return factory


def outcomes(rows, *keys):
    return {key: set(own) for key, own in rows.groupby(list(keys)).outcome}


def test_a_jam_is_told_from_a_loss_in_every_kind_of_round():
    jam = {"kind": "continuous", "node": "mg1", "start_round": 2, **ALWAYS}
    cut = {"between": ["mg4", "mg5"], "start_step": 0, "steps": 24}
    episode = play(talking([1], [2]), with_comms(attacks=[jam], outages=[cut]), messages=True)
    found = outcomes(episode.messages, "sender", "receiver", "round")
    assert [found["mg2", "mg1", n] for n in range(4)] == [
        {"jammed"},
        {"delivered"},
        {"jammed"},
        {"jammed"},
    ]
    assert all(found["mg5", "mg4", n] == {"lost"} for n in range(4))
    assert all(found["mg2", "mg3", n] == {"delivered"} for n in range(4))
    agreed = episode.links.groupby(["sender", "receiver"]).commit_agreed.all()
    assert agreed["mg2", "mg3"] and not agreed["mg1", "mg2"]


def test_false_data_shows_as_sent_and_as_received():
    liar = {"kind": "false-data", "node": "mg2", "magnitude": 0.3, **ALWAYS}
    episode = play(talking([10.0]), with_comms(attacks=[liar]), messages=True)
    rows = episode.messages
    differs = [not np.allclose(*pair, 1e-6) for pair in zip(rows.sent, rows.received, strict=True)]
    assert differs == (rows.outcome == "forged").tolist() == (rows.sender == "mg2").tolist()
    heard = rows[rows.kind == "commit"].set_index(["sender", "receiver"]).received.sort_index()
    there, back = (
        np.concatenate(heard[pair].tolist()) for pair in (("mg1", "mg2"), ("mg2", "mg1"))
    )
    contract_kw = episode.lines.query("from_node == 'mg1'").contract_kw
    np.testing.assert_allclose(contract_kw, 150 * (there - back) / 2)


def test_airtime_runs_out_for_the_sender_or_for_the_receiver():
    def factory(brief):
        return talking([0] * (10**5 if brief.name == "mg1" else 1), [0])(brief)

    rows = play(factory, with_comms(airtime_s=1), messages=[0]).messages
    found = outcomes(rows[rows.kind == "own"], "sender", "receiver")
    assert found["mg1", "mg2"] == found["mg2", "mg1"] == {"airtime"}
    assert found["mg2", "mg3"] == {"delivered"} and set(rows.step) == {0}


def test_each_try_of_a_commit_has_its_rows():
    loss = {"model": "independent", "per": "round", "probability": 0.6}
    episode = play("rule", with_comms(loss=loss, commit_tries=4), messages=True)
    rows = episode.messages
    assert (len(rows), (rows.outcome == "lost").sum()) == (
        episode.report["messages"],
        episode.report["messages_lost"],
    )
    assert set(rows[rows.kind == "commit"]["round"]) == {1, 2, 3, 4}
    stale = (~episode.links.commit_agreed).sum() / 2
    assert 0 < stale == episode.report["stale_line_steps"]


def test_a_log_that_is_too_long_says_how_to_choose_steps(monkeypatch):
    policy = talking(Consensus([1.0], 1000, step_size=0.1))
    monkeypatch.setattr(log, "MAX_MESSAGES", 20_000)
    with pytest.raises(InputError, match=r"In step 2.*20,000.*messages=range\(2, 3\)") as caught:
        play(policy, CLEAN, messages=True)
    assert not isinstance(caught.value, PolicyError)
    assert len(play(policy, CLEAN, messages=range(2, 3)).messages) == 8 * 1002


def test_a_refused_round_or_step_leaves_the_episode_and_the_log_as_they_were(monkeypatch):
    env = RecordingEnv(CLEAN, messages=True)
    with pytest.raises(InputError, match="Nothing is recorded"):
        env.episode()
    env.reset(seed=0)
    zeros = dict.fromkeys(env.agents, np.zeros(8))
    with monkeypatch.context() as patch:
        patch.setattr(log, "MAX_MESSAGES", 8)
        for refused in (lambda: env.exchange({"mg1": [1]}), lambda: env.step(zeros)):
            with pytest.raises(InputError, match="limit"):
                refused()
    with pytest.raises(InputError, match="NaN"):
        env.step(zeros | {"mg1": np.full(8, np.nan)})
    env.exchange({"mg1": [7]})["mg2"].messages["mg1"][0] = 0
    env.step(zeros)
    rows = env.episode().messages
    assert len(rows) == env.report()["messages"] == 25
    assert rows[rows.kind == "own"].received.item().tolist() == [7]


@pytest.mark.parametrize("messages", [3, "all", [24], [-1], [1.5], None])
def test_steps_that_do_not_exist_are_refused(messages):
    with pytest.raises(InputError, match="step"):
        RecordingEnv(CLEAN, messages=messages)


def test_a_date_gives_that_days_load():
    episode = play("rule", CLEAN, date="2016-08-02")
    assert (episode.date, episode.split) == (datetime.date(2016, 8, 2), "train")
    rows, first = episode.agents.query("agent == 'mg1'"), midnight_rows()[214]
    profile = per_unit("mv_rural")
    hourly = profile[first : first + 96].reshape(24, 4).mean(axis=1)
    np.testing.assert_allclose(rows.load_kw, 220 * hourly / profile.max(), rtol=1e-6)
    assert rows.time.iloc[13] == pd.Timestamp("2016-08-02 13:00")
    again = play("rule", CLEAN, 1, date=episode.date)
    assert again.date == episode.date and again.report != episode.report
    assert play("rule", CLEAN, again.seed, "train").report == again.report


def test_times_of_own_data_are_in_its_zone():
    episode = play("rule", ROOT / "examples" / "site" / "site.toml")
    first = episode.agents.time[0]
    assert (str(first.tz), first.hour, first.date()) == ("Europe/Berlin", 0, episode.date)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"date": "2016-08-02", "split": "test"}, "a day of train"),
        ({"date": "2024-08-02"}, "nearest with an episode is 2016-12-29"),
        ({"date": "02.08.2016"}, "YEAR-MONTH-DAY"),
        ({"date": 20160802}, "YEAR-MONTH-DAY"),
    ],
)
def test_a_date_without_an_episode_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        play("rule", CLEAN, **options)


def test_the_bound_is_played_with_perfect_links():
    episode = play("bound", "tieline-dos-v0", 3)
    assert episode.report["cost"] == pytest.approx(episode.bound_usd)
    assert episode.links.status_passed.all() and episode.task == "tieline-dos-v0"


def test_a_store_that_runs_dry_is_billed_by_kind():
    tables = load_scenario("islanding-clean-v0").model_dump(mode="json")
    tables["time"] |= {"steps": 26, "step_minutes": 60}
    tables["batteries"][0] |= {"outflow_kw": 30, "wear_usd_per_kwh": 0.02}
    tables["pv"][0]["usd_per_kwh"] = 0.05
    episode = play("random", load_scenario("islanding-clean-v0").model_validate(tables))
    assert episode.agents.unmet_outflow_kw.sum() > 0 < episode.costs().generation.sum()
    np.testing.assert_allclose(episode.costs().sum(axis=1), episode.agents.cost_usd, atol=1e-9)
    assert episode.links.commit_passed.isna().all()


def test_csv_files_hold_the_tables_and_names_stay_text(tmp_path):
    names = ["=1+1", 'a,"b"\rü']
    grids = [site(load=5, buy=9) | {"name": name} for name in names]
    scenario = network(grids, [names])
    episode = play("rule", scenario, messages=True)
    assert [path.stem for path in episode.save(tmp_path / "new")] == [
        "agents",
        "lines",
        "links",
        "messages",
    ]
    with (tmp_path / "new" / "messages.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["sender"] for row in rows} == {"'=1+1", names[1]}
    assert [json.loads(row["sent"]) for row in rows] == [
        own.tolist() for own in episode.messages.sent
    ]
    read = pd.read_csv(tmp_path / "new" / "agents.csv")
    assert list(read) == list(episode.agents) and read.cost_usd.sum() == pytest.approx(
        episode.report["cost"]
    )
