import pytest

from mgenvs.scenarios.catalogue import registry
from mgenvs.scenarios.suites import CURRENT, FIRST, SUITES
from tests.support import CAMPUS

REPLACED = set(SUITES[FIRST]) - set(SUITES[CURRENT])
TASKS = [pytest.param(task, marks=[pytest.mark.slow] * (task in REPLACED)) for task in registry()]


@pytest.fixture(params=[*TASKS, pytest.param(CAMPUS, id="campus")])
def task(request):
    """The campus has the devices that no registered task has."""
    return request.param
