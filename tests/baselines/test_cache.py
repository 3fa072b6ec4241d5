import pytest

from mgenvs.baselines.cache import cache_folder
from tests.support import copy_of_the_package, python

SHOW = "from mgenvs.baselines.cache import cache_folder; print(cache_folder('anchors'))"


@pytest.mark.slow
def test_an_edit_to_the_simulator_or_to_any_controller_gives_another_cache(tmp_path):
    package = copy_of_the_package(tmp_path)
    found = []
    for edited in ("cli/app.py", "physics/battery.py", "baselines/optimisation/solver.py"):
        with (package / edited).open("a") as file:
            file.write("# edited\n")
        found.append(python("-c", SHOW, cwd=tmp_path, check=True).stdout)
    assert python("-c", SHOW).stdout == found[0] != found[1] != found[2] != found[0]


def test_a_user_without_a_home_gets_a_cache_that_is_not_in_the_working_folder(monkeypatch):
    for name in ("MGENVS_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("os.path.expanduser", lambda path: path)
    assert cache_folder("anchors").is_absolute()
