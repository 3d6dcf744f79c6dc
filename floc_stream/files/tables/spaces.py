"""Columns that are separated by spaces, rewritten with tabs. No line is added or lost."""

import re

_EDGES = re.compile(rb"(?m)^[ \t]*(?:# +)?|[ \t]+(?=\r?$)")  # A header is often a comment.
_GAP = re.compile(rb"[ \t]+")
_QUOTED_OR_GAP = re.compile(rb'("[^"\n]*")|[ \t]+')
_CLOCK = re.compile(rb"(?<=\d)\t(?=\d\d?:\d\d)")
_AFTER_CLOCK = re.compile(rb"(?<=:\d\d)\t(?=(?:[AP]M|UTC|GMT|[A-Z]{1,2}[ESD]T)\b)")


def spaces_to_tabs(text: bytes, keeps_clocks: bool) -> bytes:
    """With `keeps_clocks`, a date and its time of day stay one cell."""
    text = _EDGES.sub(b"", text)
    if b'"' in text:
        text = _QUOTED_OR_GAP.sub(lambda found: found[1] or b"\t", text)
    else:
        text = _GAP.sub(b"\t", text)
    text = _AFTER_CLOCK.sub(b" ", text)
    return _CLOCK.sub(b" ", text) if keeps_clocks else text
