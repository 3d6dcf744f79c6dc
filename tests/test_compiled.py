"""Compiling: the cache, and the fallback to plain numba."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError

import floc_stream
from floc_stream.compiled import allocating, inlined, part
from floc_stream.compiled.lean.backend import dispatcher_of
from floc_stream.compiled.lean.sources import imported_by

KERNEL = """
import numpy as np
from floc_stream.compiled import kernel, word_at
from floc_stream.text_parts import scaled

@kernel
def run(data, values):
    return word_at(data, 1), scaled(values[0])

print(*run(np.arange(9, dtype=np.uint8), np.array([4097], np.float32)))
"""
PART = """
from floc_stream.compiled import part

@part
def scaled(value):
    return value * value * {}
"""
WORD = int.from_bytes(range(1, 9), "little")


@pytest.fixture
def package(tmp_path):
    """A copy of the package with one more kernel, whose part lies in another layer."""
    copy = tmp_path / "floc_stream"
    source = Path(floc_stream.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "engine" / "extra.py").write_text(KERNEL)
    (copy / "text_parts.py").write_text(PART.format(1))
    return copy


def run(package, before="", **variables):
    done = subprocess.run(
        [sys.executable, "-c", f"{before}\nimport floc_stream.engine.extra"],
        cwd=package.parent,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split(), done.stderr


def test_an_edit_in_another_layer_is_compiled_anew(package):
    assert run(package) == ([str(WORD), f"{4097**2}.0"], "")
    assert list(package.glob("engine/__pycache__/extra.*.nbc"))
    (package / "text_parts.py").write_text(PART.format("-1"))
    assert run(package)[0] == [str(WORD), f"-{4097**2}.0"]


@allocating
def room_for(count):
    return len(np.empty(count))


@part
def check_room(count):
    room_for(count)


@inlined
def checked(count):
    check_room(count)
    return count


@part
def misspelt(values):
    return values.lenght


def test_an_error_in_a_part_reaches_python_through_its_callers():
    run_checked = dispatcher_of(lambda count: checked(count))
    assert run_checked(3) == 3
    with pytest.raises(ValueError, match="negative dimensions"):
        run_checked(-1)


def test_a_mistake_in_a_part_is_named_with_its_line():
    with pytest.raises(TypingError, match=r"(?s)'lenght'.*test_compiled.py\", line"):
        dispatcher_of(lambda values: misspelt(values))(np.zeros(2))


def test_the_engines_cache_depends_on_the_detection_code_that_it_compiles_in():
    assert "floc_stream.detection.pauses" in imported_by("floc_stream.engine.silence")


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core import cgutils; del cgutils.do_boundscheck",
        "from numba.core import compiler; old = compiler.compile_extra\n"
        "compiler.compile_extra = lambda *more, **others: old(*more, **others)",
    ],
    ids=["a name", "a signature"],
)
def test_another_numba_gives_a_warning_and_the_same_result(package, change):
    output, warning = run(package, change)
    assert output == [str(WORD), f"{4097**2}.0"]
    assert warning.count("is not as this release expects") == 1


def test_with_no_writable_folder_it_says_so(package):
    # A file in the way stops root too.
    (blocked := package / "engine" / "__pycache__").write_text("")
    output, warning = run(package, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(blocked))
    assert output[0] == str(WORD) and warning.count("set NUMBA_CACHE_DIR") == 1
