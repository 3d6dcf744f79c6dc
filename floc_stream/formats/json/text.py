"""Parsing JSON as producers write it."""

import json
import re
from itertools import accumulate

from floc_stream.errors import InputError
from floc_stream.formats.limits import MAX_NESTING

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(value: bytes) -> object:
    if not value:
        raise InputError("the value is empty")
    check_nesting(value)
    try:
        # Unlike msgspec, the standard library reads the bare NaN that Python producers write.
        return json.loads(value.decode("utf-8-sig", "surrogateescape"))
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None


def check_nesting(document: bytes) -> None:
    """Rejects JSON that is nested more than MAX_NESTING levels deep.

    A parser's own limit depends on the stack, which varies, and a replay must give the same result.
    """
    if len(document) <= MAX_NESTING or document.count(b"[") + document.count(b"{") <= MAX_NESTING:
        return
    outside_text = b"".join(_ESCAPE.sub(b"", document).split(b'"')[::2])
    steps = (
        1 if bracket in b"[{" else -1 for bracket in outside_text.translate(None, _NOT_BRACKETS)
    )
    if any(depth > MAX_NESTING for depth in accumulate(steps)):
        raise InputError(f"the JSON is nested more than {MAX_NESTING} levels deep")
