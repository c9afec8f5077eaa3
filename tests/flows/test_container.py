"""What the Dockerfile counts on, without a container: its own steps, and then its conditions."""

import os
import re
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT

ON_ANOTHER_PROCESSOR = """
import os, sys
from llvmlite import binding
from numba.core import event

binding.get_host_cpu_name = lambda: "nehalem"
binding.get_host_cpu_features = lambda: binding.targets.FeatureMap({"sse4.2": True})
import batchline

with event.install_recorder("numba:compile") as compiling:
    plan = batchline.solve(batchline.load_case(sys.argv[1]), tries=500)
can_write = os.access(os.environ["NUMBA_CACHE_DIR"], os.W_OK)
print(os.geteuid() == 0, can_write, len(compiling.buffer), plan.summary["valid"])
"""


@pytest.mark.slow
def test_the_images_planner_is_compiled_for_any_user_on_any_processor():
    dockerfile = (ROOT / "deployments" / "Dockerfile").read_text()
    (compiling,) = re.findall(r"^RUN (batchline .*)", dockerfile, re.M)
    (user,) = re.findall(r"^USER (\d+)", dockerfile, re.M)
    # In a user namespace, root is that user and has no privileges, but can still reach its Python.
    as_user = ["unshare", "--user", f"--map-user={user}"] if os.geteuid() == 0 else []
    if subprocess.call([*as_user, "true"]):
        pytest.skip("root may not make a user namespace here")
    with tempfile.TemporaryDirectory() as folder:
        (image := Path(folder)).chmod(0o755)
        (image / "tmp").mkdir()
        stated = dict(re.findall(r"^ENV (\w+)=(\S+)", dockerfile, re.M))
        env = {name: re.sub("^/", f"{image}/", value) for name, value in stated.items()}
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["sh", "-c", compiling], env=env, check=True, capture_output=True)
        subprocess.run(["chmod", "-R", "a-w", image], check=True)
        case = ROOT / "batchline" / "data_contracts" / "examples" / "regional-week"
        done = subprocess.run(
            [*as_user, sys.executable, "-c", ON_ANOTHER_PROCESSOR, case],
            env=env,
            cwd=image,
            capture_output=True,
            text=True,
        )
        compiled = list(Path(env["NUMBA_CACHE_DIR"]).rglob("*"))
        assert compiled and all(path.stat().st_mode & stat.S_IROTH for path in compiled)
    assert done.stdout.split() == ["False", "False", "0", "True"], done.stderr
