import shutil

from tests.support import ROOT, python

MAIN = """
from mgenvs.compiled import kernel
from mgenvs.callee import value

@kernel
def read():
    return value()

print(read())
"""


def test_an_edit_to_a_helper_in_another_file_is_not_hidden_by_the_cache(tmp_path):
    package = tmp_path / "mgenvs"
    package.mkdir()
    for name in ("compiled.py", "version.py"):
        shutil.copy(ROOT / "mgenvs" / name, package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(MAIN)

    def run_with(value):
        source = f"from mgenvs.compiled import helper\n@helper\ndef value(): return {value}\n"
        (package / "callee.py").write_text(source)
        done = python("-B", "-c", "import mgenvs.caller", cwd=tmp_path)
        return done.stdout.strip(), "compiling" in done.stderr

    assert [run_with(1), run_with(1), run_with(2)] == [("1", True), ("1", False), ("2", True)]
