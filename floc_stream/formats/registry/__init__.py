"""The Schema Registry's formats.

Their libraries are optional, so import the modules that use them inside `needs_extra()`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from floc_stream.errors import FlocError


@contextmanager
def needs_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise FlocError(
            f"the Schema Registry's formats need {error.name or 'more libraries'}: "
            "pip install 'floc-stream[registry]'"
        ) from None
