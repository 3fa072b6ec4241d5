"""What the contract tests must know about each family: one module per family, named after it."""

import importlib

from mgenvs.scenarios.catalogue import load_scenario


def probe(task):
    return importlib.import_module(f"tests.probes.{load_scenario(task).family}")
