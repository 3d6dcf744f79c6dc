"""The kinds of event. Settings, schemas, metrics and pages all follow this one table."""

from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    meaning: str
    symbol: str
    """Its mark in text."""
    outline: str
    """The same mark as an SVG path, relative to its centre."""
    colours: tuple[str, str]
    """On a light page and on a dark one."""
    is_countable: bool = True
    """Whether its name has a plural."""


KINDS = (
    Kind("jump", "the level has changed", "■", "m-5-5h10v10h-10z", ("#c2410c", "#fb923c")),
    Kind("kink", "the slope has changed", "▲", "m0-7l7 12h-14z", ("#7c3aed", "#b79cff")),
    Kind(
        "spike",
        "the series is far outside what it ordinarily does, and that may not last",
        "◆",
        "m0-7l6 7l-6 7l-6-7z",
        ("#be123c", "#fb7185"),
    ),
    Kind(
        "noise",
        "the spread around the baseline has changed for good",
        "✚",
        "m-2-6h4v4h4v4h-4v4h-4v-4h-4v-4h4z",
        ("#0f766e", "#2dd4bf"),
        False,
    ),
    Kind(
        "stuck",
        "a series that used to vary repeats one value",
        "▬",
        "m-7-3h14v6h-14z",
        ("#1d4ed8", "#7ea6ff"),
        False,
    ),
    Kind(
        "silent",
        "a series has stopped reporting",
        "●",
        "m-5.5 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0z",
        ("#57534e", "#b8b2ab"),
        False,
    ),
    Kind(
        "outlier",
        "a unit stands far apart from its peers",
        "★",
        "m0-7l2 5h5l-4 3l2 6l-5-4l-5 4l2-6l-4-3h5z",
        ("#a16207", "#facc15"),
    ),
    Kind(
        "limit",
        "a series will probably reach its limit soon, or has reached it",
        "\N{DOWN TACK}",
        "m-6-6h12v4h-4v8h-4v-8h-4z",
        ("#a21caf", "#f0abfc"),
    ),
)
JUMP, KINK, SPIKE, NOISE, STUCK, SILENT, OUTLIER, LIMIT = range(len(KINDS))
"""Indices in the table, which compiled code and stored states use. So only append to it."""

KIND_NAMES = tuple(kind.name for kind in KINDS)
CHANGES = KIND_NAMES[:SPIKE]
"""The kinds that come unasked."""
