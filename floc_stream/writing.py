"""Writing a file so that a failure, such as a full disk, leaves the old one as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import BinaryIO

from floc_stream.errors import FlocError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft, which takes the place of `path` once it is complete. It may raise OSError."""
    if path.exists() and not path.is_file():  # A pipe or a device has no content to keep.
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))  # A link stays a link.
    folder = target.parent
    if target.exists():
        target.open("ab").close()  # Fails if the file is read-only, which a rename would ignore.
        folder = folder if os.access(folder, os.W_OK) else Path(gettempdir())
    draft = folder / f".floc-{secrets.token_hex(8)}.draft"
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
        try:
            draft.replace(target)
        except OSError:  # Its folder is read-only, or the file alone is mounted in a container.
            _overwrite(target, draft)
    finally:
        draft.unlink(missing_ok=True)


def _overwrite(target: Path, draft: Path) -> None:
    """Copies the part that needs new space first, since that can be undone."""
    old_size = target.stat().st_size
    with draft.open("rb") as source:
        source.seek(old_size)
        try:
            with target.open("ab") as file:
                shutil.copyfileobj(source, file)
        except OSError:
            os.truncate(target, old_size)
            raise
        source.seek(0)
        with target.open("r+b") as file:
            shutil.copyfileobj(source, file)
            file.truncate()


def make_data_folder(folder: Path) -> None:
    """Creates it if need be, and fails unless it and all that it holds can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FlocError(f"cannot create the data folder {folder}: {error.strerror}") from None
    try:
        TemporaryFile(dir=folder).close()
        # Such as the files of an earlier run by another user.
        locked = (
            each for each in folder.rglob("*") if not os.access(each, os.W_OK) and each.exists()
        )
        cause = next((f"{each} is read-only" for each in locked), None)
    except OSError as error:
        cause = error.strerror
    if cause:
        raise FlocError(f"cannot write to the data folder {folder}: {cause}; see --data-dir")
