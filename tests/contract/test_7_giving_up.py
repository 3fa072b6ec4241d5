import mgenvs
from tests.probes import probe
from tests.support import policy_cost


def test_giving_up_loses_to_the_rule(coarse):
    seeds = range(8)
    rule = sum(policy_cost(coarse, "rule", seed) for seed in seeds)
    for action in probe(coarse).ways_to_give_up(mgenvs.parallel_env(coarse).action_table):
        assert sum(policy_cost(coarse, lambda obs, a=action: a, seed) for seed in seeds) > rule
