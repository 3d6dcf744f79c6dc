"""Parses and checks the config file's tables of planned windows."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from floc_stream.errors import InputError
from floc_stream.settings import Duration, Names, Settings, ZoneSettings

MOST_WINDOWS = 1000
MOST_CALENDAR_BYTES = 2_000_000  # Of all calendars together.
_LONGEST = 366 * 86400  # Seconds, for `lasts`.


@dataclass(frozen=True)
class PlannedWindow:
    """A window with one of a start, a cron expression and a calendar. Times are microseconds."""

    patterns: tuple[str, ...]
    zone: str
    start: int | None = None
    cron: str | None = None
    length: int = 0
    calendar: str | None = None
    """The text of an iCalendar file."""


class _Table(ZoneSettings):
    match: Names = Field(("*",), min_length=1)
    start: datetime | None = Field(None, alias="from")
    until: datetime | None = None
    cron: str | None = None
    lasts: Duration | None = Field(None, le=_LONGEST)
    calendar: Path | None = None

    @field_validator("start", "until", mode="before")
    @classmethod
    def _date_is_midnight(cls, value: object) -> object:
        return datetime.combine(value, time()) if type(value) is date else value

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        names = ("start", "until", "cron", "lasts", "calendar")
        given = {name for name in names if getattr(self, name) is not None}
        if given not in ({"start", "until"}, {"start", "lasts"}, {"cron", "lasts"}, {"calendar"}):
            raise ValueError("give from and until, from and lasts, cron and lasts, or calendar")
        return self


class WindowSettings(Settings):
    windows: list[dict[str, Any]] = Field(
        [],
        max_length=MOST_WINDOWS,
        exclude=True,
        description="Tables of planned times, in which the series that `match` teach nothing and "
        "raise nothing.",
    )

    def resolve(
        self, zone: str, locate: Callable[[Path], Path] = Path
    ) -> tuple[PlannedWindow, ...]:
        """`locate` finds a calendar's file by the name that a table gives it."""
        windows = []
        for number, table in enumerate(self.windows, 1):
            try:
                windows.append(_resolve(_Table.parse({"timezone": zone} | table), locate))
            except InputError as error:
                raise InputError(f"window {number}: {error}") from None
        if sum(len(window.calendar or "") for window in windows) > MOST_CALENDAR_BYTES:
            raise InputError(f"the windows' calendars have over {MOST_CALENDAR_BYTES:,} bytes")
        return tuple(windows)


def _resolve(table: _Table, locate: Callable[[Path], Path]) -> PlannedWindow:
    from floc_stream.engine.planned import recurrence  # Its libraries are slow to load.

    zone, length = ZoneInfo(table.timezone), round((table.lasts or 0) * 1e6)
    if table.calendar:
        text = _read_calendar(locate(table.calendar))
        recurrence.check_calendar(text, str(table.calendar))
        return PlannedWindow(table.match, table.timezone, calendar=text)
    if table.start is None:
        recurrence.check_cron(table.cron or "")
        return PlannedWindow(table.match, table.timezone, cron=table.cron, length=length)
    start = recurrence.microseconds_of(table.start, zone)
    if table.until and (length := recurrence.microseconds_of(table.until, zone) - start) <= 0:
        raise InputError("from should be earlier than until")
    return PlannedWindow(table.match, table.timezone, start=start, length=length)


def _read_calendar(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_CALENDAR_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MOST_CALENDAR_BYTES:
        raise InputError(f"{path} has over {MOST_CALENDAR_BYTES:,} bytes")
    return content.decode("utf-8-sig", errors="replace")
