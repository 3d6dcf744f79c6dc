"""What can be checked of the image without building it."""

import os
import shutil
import subprocess
import sys

from tests.deploy.files import BASE_STAGE, BUILD_STAGE, DEPLOY, ROOT, assignments

ONE_KERNEL = """
from floc_stream.formats.spans import Spans, _number
Spans.of([b"a", b"b"]).distinct()
print("loaded" if _number.stats.cache_hits else "compiled")
"""
KERNELS_LEFT_OUT = """
import gc, runpy
from numba.core.dispatcher import Dispatcher
runpy.run_path("scripts/compile_kernels.py", run_name="__main__")

def compiled():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

before = compiled()
assert before
from floc_stream import detect
values = [n % 7 / 7 + 50 * (n > 500) for n in range(900)]
for settings in ({}, {"season": "70s"}, {"counter": True}, {"method": "classic"}):
    detect(values, **settings)
print(sorted(name for name, _ in compiled() - before))
"""


def test_the_build_context_is_what_the_dockerfile_copies():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    copied = {source for line in BUILD_STAGE["COPY"] for source in line.split()[:-1]}
    assert copied == {line[1:] for line in lines if line.startswith("!")}
    assert all((ROOT / source).exists() for source in copied)


def test_the_build_leaves_no_kernel_to_compile():
    output = subprocess.check_output([sys.executable, "-c", KERNELS_LEFT_OUT], cwd=ROOT, text=True)
    assert output == "[]\n"


def test_the_entry_point_hands_the_built_kernels_to_numba(tmp_path):
    def run(cache, *before):
        cpu = assignments(BASE_STAGE["ENV"])["NUMBA_CPU_NAME"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_CPU_NAME": cpu}
        command = [*before, sys.executable, "-c", ONE_KERNEL]
        return subprocess.check_output(command, env=env, text=True).strip()

    entrypoint = shutil.copy(DEPLOY / "docker" / "entrypoint", tmp_path)
    assert run(tmp_path / "kernels") == "compiled"
    assert run(tmp_path / "tmp" / "kernels", entrypoint) == "loaded"


def test_the_entry_point_warns_and_goes_on_with_nowhere_to_write(tmp_path):
    (tmp_path / "file").touch()
    result = subprocess.run(
        [DEPLOY / "docker" / "entrypoint", "sh", "-c", "exit 7"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "kernels")},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 7
    assert "mount a writable /tmp" in result.stderr
