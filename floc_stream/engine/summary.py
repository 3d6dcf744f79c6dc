"""Describes an event in one plain sentence. Its times are in UTC, like all of an event's."""

import math
from datetime import datetime, timedelta

from floc_stream.engine.events import ChangeEvent
from floc_stream.text import number_text, slope_text, span_text


def summary_of(event: ChangeEvent, limit: float | None) -> str:
    when = _when(event.onset_timestamp or event.timestamp, event.timestamp)
    name = f"the rate of {event.key}" if event.is_rate and event.type != "stuck" else event.key
    text = f"{name} {_what_happened(event)} {when}"
    if event.type == "silent" and not event.ends:
        text = f"{event.key} has not reported since {when.split(' ', 1)[1]}"
    if event.follows:
        text += ", and its spike has lasted"
    if event.reaches_limit_at == event.onset_timestamp and event.reaches_limit_at:
        text += f"; it is past {limit:g}"
    elif event.reaches_limit_at:
        text += f"; it would reach {limit:g} {_when(event.reaches_limit_at, event.timestamp)}"
    return text


def change_text(event: ChangeEvent) -> str:
    """A short name, such as "jump up". Stuck and silent have no size, and so no direction."""
    if event.type in ("stuck", "silent"):
        return f"{event.type} ends" if event.ends else event.type
    return f"{event.type} {event.direction}"


def size_text(event: ChangeEvent) -> str:
    if event.size is None:
        return "-"
    if event.type == "kink":
        return slope_text(event.size)
    return "+" * (event.size > 0) + number_text(event.size, 4)


def _what_happened(event: ChangeEvent) -> str:
    """The sentence's verb phrase, such as "rose from 20 to 25 (+25%)"."""
    before, after, size, is_up = event.before, event.after, event.size, event.direction == "up"
    if event.type == "silent":
        return f"reported again, after {span_text(event.statistic or 0)},"
    if event.type == "stuck":
        return (
            "moved again"
            if event.ends
            else f"stuck at {number_text(before.level if before else None)}"
        )
    if event.type == "noise" and event.noise is not None and size is not None:
        word = "noisier" if is_up else "steadier"
        return f"became {word}, with a spread {_from_to(event.noise, event.noise + size)},"
    if before is None or after is None or size is None:
        return "changed its slope" if event.type == "kink" else "rose" if is_up else "fell"
    if event.type == "kink" and event.is_rate and (before.level or 0) >= 0 and event.relative_size:
        rate = before.slope or 0.0
        if math.isclose(event.relative_size * abs(rate), size, rel_tol=1e-6):
            return f"{'rose' if is_up else 'fell'} {_from_to(rate, rate + size)} a second"
    if event.type == "kink":
        return f"turned {event.direction} by {slope_text(size)}, to {slope_text(after.slope or 0)},"
    if event.ends and event.type == "spike":
        return f"came back to {number_text(after.level)}"
    verbs = ("dropped", "spiked") if event.type == "spike" else ("fell", "rose")
    return f"{'came back' if event.ends else verbs[is_up]} {_from_to(before.level, after.level)}"


def _from_to(start: float | None, end: float | None) -> str:
    """The text "from A to B (+C%)", with enough digits to tell A and B apart."""
    if start is None or end is None or start == end:
        return f"to {number_text(end)}"
    step = abs(end - start)
    decimals = min(max(1 - math.floor(math.log10(min(step, 1e300))), 0), 20)
    largest = max(abs(start), abs(end))
    digits = min(max(math.floor(math.log10(largest)) + 1 + decimals, 3), 15)
    share = (end - start) / abs(start) if abs(start) > step / 100 else 0
    percent = f" ({'+' * (share > 0)}{number_text(100 * share, 2)}%)" if share else ""
    if largest < 1e15 and decimals <= 6:  # Else a level near zero would show noise as digits.
        start, end = (
            round(level, max(decimals, 3 - len(str(int(largest))))) + 0.0 for level in (start, end)
        )
        percent = percent if start else ""  # No share can be taken of what is shown as 0.
    return f"from {number_text(start, digits)} to {number_text(end, digits)}{percent}"


def _when(timestamp: str, alarm: str) -> str:
    """The text for a time: only the date at midnight, else no date within 12 hours of the alarm."""
    moment, now = datetime.fromisoformat(timestamp), datetime.fromisoformat(alarm)
    if (moment.hour, moment.minute, moment.second) == (0, 0, 0):
        return f"on {moment.date()}"
    is_near = abs(moment - now) < timedelta(hours=12)
    return f"at {moment:%H:%M}" if is_near else f"on {moment.date()} at {moment:%H:%M}"
