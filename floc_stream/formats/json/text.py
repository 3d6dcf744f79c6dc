"""Parsing JSON as producers write it."""

import json

from floc_stream.errors import InputError
from floc_stream.formats.limits import check_nesting


def parse_json(value: bytes) -> object:
    if not value:
        raise InputError("the value is empty")
    check_nesting(value)
    try:
        # Unlike msgspec, the standard library reads the bare NaN that Python producers write.
        return json.loads(value.decode("utf-8-sig", "surrogateescape"))
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None
