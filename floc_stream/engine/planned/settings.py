"""Parses and checks the config file's tables of planned windows."""

import re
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
# Such as 20260701, perhaps with hours, minutes and seconds. As an epoch time, it is decades off.
_COMPACT_DATE = re.compile(r"20[2-9]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")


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
        if _COMPACT_DATE.fullmatch(str(value)):
            raise ValueError(
                f"{value} could be a date or epoch seconds; write a date as in 2026-07-01T02:00:00"
            )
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
    from floc_stream.engine.planned import calendars, recurrence  # Their libraries load slowly.

    zone, length = ZoneInfo(table.timezone), round((table.lasts or 0) * 1e6)
    if table.calendar:
        text = _read_calendar(locate(table.calendar))
        calendars.check_calendar(text, str(table.calendar))
        return PlannedWindow(table.match, table.timezone, calendar=text)
    if table.start is None:
        recurrence.check_cron(table.cron or "")
        return PlannedWindow(table.match, table.timezone, cron=table.cron, length=length)
    start, end = recurrence.span_of(table.start, table.until or table.start, zone)
    if table.until and (length := end - start) <= 0:
        raise InputError("from should be earlier than until")
    return PlannedWindow(table.match, table.timezone, start=start, length=length)


def _read_calendar(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_CALENDAR_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"cannot read {str(path)!r}: {error}") from None
    if len(content) > MOST_CALENDAR_BYTES:
        raise InputError(f"{path} has over {MOST_CALENDAR_BYTES:,} bytes")
    return content.decode("utf-8-sig", errors="replace")
