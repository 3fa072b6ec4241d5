import pytest

from mgenvs.scenarios.catalogue import registry
from tests.support import CAMPUS


@pytest.fixture(params=[*registry(), pytest.param(CAMPUS, id="campus")])
def task(request):
    """The campus has the devices that no registered task has."""
    return request.param
