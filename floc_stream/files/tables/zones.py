"""Time zones by their abbreviations, such as CET."""

from datetime import datetime
from zoneinfo import ZoneInfo

from floc_stream.errors import InputError

# Those that mean one thing. CST, IST, BST and AST each name several zones.
_HOURS = {
    0: "Z UTC GMT WET",
    1: "CET MEZ WEST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    5: "PKT",
    7: "ICT",
    8: "HKT SGT AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -3: "BRT ART",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_OFFSETS = {name: f"{hours:+03}:00" for hours, names in _HOURS.items() for name in names.split()}


def offset_of(zone: ZoneInfo, abbreviation: str) -> str:
    """As ISO 8601 writes it. The user's zone decides what its own abbreviations mean."""
    for month in (1, 7):
        moment = datetime(2025, month, 1, tzinfo=zone)
        if moment.tzname() == abbreviation:
            return moment.isoformat()[-6:]
    if abbreviation not in _OFFSETS:
        raise InputError(f"{abbreviation} does not name one time zone; give it with --timezone")
    return _OFFSETS[abbreviation]
