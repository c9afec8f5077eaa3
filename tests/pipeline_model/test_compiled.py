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
# Permissions do not stop root, so this refuses the probe for writing instead.
READ_ONLY = """
import tempfile
def refuse(**_): raise PermissionError
tempfile.TemporaryFile = refuse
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


def run(kernel, first="", **variables):
    """The answer, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"XDG_CACHE_HOME": str(kernel.parent / "home"), **variables}
    command = [sys.executable, "-B", "-c", first + MAIN]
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


def test_a_complete_cache_is_used_where_nothing_can_be_written(kernel):
    assert run(kernel) == (20, 0)
    (folder,) = (kernel / "__pycache__").glob("compiled-*")
    (folder / compiled.SEAL).write_text(compiled.checksums(folder))
    assert run(kernel, READ_ONLY) == (20, 1)


def test_another_processor_has_a_cache_of_its_own(kernel):
    assert [run(kernel), run(kernel, NUMBA_CPU_NAME="generic")] == [(20, 0), (20, 0)]
    assert run(kernel, NUMBA_CPU_NAME="generic") == (20, 1)
    assert len(list((kernel / "__pycache__").glob("compiled-*"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("content", [b"", bytes(4096)])
def test_a_damaged_file_is_compiled_again_and_that_is_said_once(tmp_path, content):
    warm_up.warm_up()
    folder = shutil.copytree(compiled.cache_folder(), tmp_path / compiled.cache_folder().name)
    next(folder.glob("beam.*.nbc")).write_bytes(content)
    command = [sys.executable, "-c", f"from {warm_up.__name__} import warm_up; warm_up()"]
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, "stderr": subprocess.STDOUT}
    said = [b"Compiling" in subprocess.check_output(command, **options) for _ in range(2)]
    assert said == [True, False]
