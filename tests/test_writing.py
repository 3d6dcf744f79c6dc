"""A file that cannot be written whole stays as it was."""

import errno
import os
import resource
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.errors import FlocError
from floc_stream.writing import make_data_folder, replacing


@contextmanager
def room_for(size):
    """A write past this size fails, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("flag", "name"), [("--report", "a.html"), ("--expected", "a.csv"), ("--expected", "a.parquet")]
)
def test_a_full_disk_keeps_the_earlier_file(tmp_path, flag, name):
    source, output = tmp_path / "in.csv", tmp_path / name
    source.write_text("ts,value\n" + "".join(f"{n},{n * 7 % 11}\n" for n in range(1200)))
    arguments = ["scan", str(source), flag, str(output)]
    assert CliRunner().invoke(commands, arguments).exit_code == 0
    whole = output.read_bytes()
    with room_for(len(whole) // 2):
        error = CliRunner().invoke(commands, arguments).exception
    assert isinstance(error, FlocError) and f"cannot write {output}" in str(error)
    assert output.read_bytes() == whole and set(tmp_path.iterdir()) == {source, output}


def test_a_link_and_the_permissions_are_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(pipe) as file:
            file.write(b"new")
        assert reader.read() == b"new"


@pytest.mark.parametrize("new", [b"n", b"much longer"])
def test_a_file_that_cannot_be_renamed_over_is_overwritten(tmp_path, monkeypatch, new):
    def refuse(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(Path, "replace", refuse)
    (target := tmp_path / "mounted").write_bytes(b"old")
    with replacing(target) as file:
        file.write(new)
    assert target.read_bytes() == new and list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("locked", [".", "table"])
def test_a_read_only_data_folder_is_named(tmp_path, monkeypatch, locked):
    (tmp_path / "data" / "table").mkdir(parents=True)
    for path, mode in ((".", 0o755), ("data", 0o777), ("data/table", 0o777)):
        (tmp_path / path).chmod(mode)
    (tmp_path / "data" / locked).chmod(0o555)
    monkeypatch.chdir(tmp_path)
    is_root = os.getuid() == 0  # Permissions do not hold for root.
    if is_root:
        os.setresuid(65534, 65534, 0)
    try:
        with pytest.raises(FlocError, match=r"cannot write to the data folder data: .*--data-dir"):
            make_data_folder(Path("data"))
    finally:
        if is_root:
            os.setresuid(0, 0, 0)
