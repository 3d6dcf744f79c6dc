"""Known export formats, whose columns have fixed roles, so that nothing has to be guessed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Export:
    time: str
    keys: tuple[str, ...] = ()
    state: str | None = None
    """The column of a series' own value. The others are attributes, which most series lack."""
    header_line: int = 1
    lines_before: int = 1


def known_export(first_row: list[str]) -> Export | None:
    if first_row[:1] == ["TOA5"]:  # Campbell's loggers: a station, names, units and processing.
        return Export("TIMESTAMP", header_line=2, lines_before=4)
    if first_row[:3] == ["entity_id", "state", "last_changed"]:  # Home Assistant's history.
        return Export("last_changed", ("entity_id",), state="state")
    return None
