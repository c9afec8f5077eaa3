"""The cache of compiled code, tried on a package of two files that compiles in a moment."""

import os
import shutil
import subprocess
import sys

import pytest

from batchline.pipeline_model.planning import compiled, warm_up
from tests.support import edit

HELPER = """
from kernel.compiled import compiled

@compiled
def factor():
    return 2
"""
ENTRY = """
from kernel.compiled import entry_point
from kernel.helper import factor

@entry_point
def scale(number):
    return factor() * number
"""
MAIN = "from kernel.entry import scale; print(scale(10), sum(scale.stats.cache_hits.values()))"


@pytest.fixture
def kernel(tmp_path):
    folder = tmp_path / "kernel"
    folder.mkdir()
    shutil.copy(compiled.__file__, folder)
    (folder / "helper.py").write_text(HELPER)
    (folder / "entry.py").write_text(ENTRY)
    return folder


def run(kernel):
    """The answer, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment["XDG_CACHE_HOME"] = str(kernel.parent / "home")
    command = [sys.executable, "-B", "-c", MAIN]
    printed = subprocess.check_output(command, cwd=kernel.parent, env=environment, text=True)
    return tuple(map(int, printed.split()))


def test_code_is_compiled_once_and_again_when_any_file_changes(kernel):
    assert [run(kernel), run(kernel)] == [(20, 0), (20, 1)]
    edit(kernel / "helper.py", "return 2", "return 3")
    assert run(kernel) == (30, 0)


def test_a_change_to_comments_or_docstrings_compiles_nothing(kernel):
    assert run(kernel) == (20, 0)
    edit(kernel / "helper.py", "    return 2", '    """Twice."""\n    # Why?\n    return 2')
    edit(kernel / "entry.py", "@entry_point", "# A remark that moves the lines.\n@entry_point")
    assert run(kernel) == (20, 1)


def test_an_install_that_cannot_be_written_to_uses_the_users_cache(kernel):
    (kernel / "__pycache__").touch()  # unlike a permission, this also stops root
    assert [run(kernel), run(kernel)] == [(20, 0), (20, 1)]
    assert list((kernel.parent / "home" / "batchline").rglob("*.nbc"))


def test_without_any_cache_it_still_runs(kernel):
    (kernel / "__pycache__").touch()
    (kernel.parent / "home").touch()
    assert [run(kernel), run(kernel)] == [(20, 0), (20, 0)]


def test_it_says_that_it_is_compiling_only_the_first_time(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(warm_up, "cache_folder", lambda: tmp_path)
    for _ in range(2):
        warm_up._warm_up.cache_clear()
        warm_up.warm_up()
    assert caplog.text.count("Compiling the planner") == 1
