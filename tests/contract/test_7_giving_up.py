import mgenvs
from tests.probes import probe
from tests.support import policy_cost, some_seeds


def test_giving_up_loses_to_the_rule(task):
    seeds = some_seeds(task, 192)
    rule = sum(policy_cost(task, "rule", seed) for seed in seeds)
    for action in probe(task).ways_to_give_up(mgenvs.parallel_env(task).action_table):
        assert sum(policy_cost(task, lambda obs, a=action: a, seed) for seed in seeds) > rule
