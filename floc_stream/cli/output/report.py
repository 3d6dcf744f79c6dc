"""The files that scan's --report and --expected name."""

import os
from collections.abc import Sequence
from pathlib import Path

from floc_stream.errors import FlocError, InputError
from floc_stream.writing import replacing


def check_writable(path: Path, sources: Sequence[str], truth: Path | None = None) -> None:
    """Fails if the path cannot be written, so that a long scan is refused before it starts."""
    try:
        if path.is_dir():
            cause = "it is a folder"
        elif not path.parent.is_dir():
            cause = "its folder does not exist"
        elif path.exists() and any(Path(each).exists() and path.samefile(each) for each in sources):
            cause = "it is the file to scan"
        elif path.exists() and truth and truth.exists() and path.samefile(truth):
            cause = "it is the table of faults"
        elif not os.access(path if path.exists() else path.parent, os.W_OK):
            cause = "permission denied"
        else:
            return
    except OSError as error:
        cause = str(error.strerror)
    raise InputError(f"cannot write {path}: {cause}")


def write_report(path: Path, page: str) -> None:
    try:
        with replacing(path) as file:
            file.write(page.encode())
    except OSError as error:
        raise FlocError(f"cannot write {path}: {error.strerror}") from None
