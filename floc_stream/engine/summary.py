"""Describes an event in one plain sentence. Its times are in UTC, like all of an event's."""

import math
from datetime import datetime, timedelta

from floc_stream.engine.events import ChangeEvent, EventContext
from floc_stream.text import number_text, slope_text, span_text, told_apart

SILENCE_WORDS = " has not reported since "

_EXACT_DIGITS = 8
_MANY_TIMES = 3  # A reading beyond this many times the expected is told as a factor.
_FLAT = 0.2  # A slope below this share of its change is not worth telling.


def summary_of(
    event: ChangeEvent, limit: float | None, has_state: bool = False, is_angle: bool = False
) -> str:
    """`has_state` says that its units start and stop, so that its peers are those that run."""
    when = _when(event.onset_timestamp or event.timestamp, event.timestamp)
    name = f"the rate of {event.key}" if event.is_rate and event.type != "stuck" else event.key
    if event.type == "limit":
        return f"{name} {_against_limit(event, limit, when)}"
    text = f"{name} {_what_happened(event, is_angle)} {when}"
    if event.context and event.basis != "history":
        text = f"{name} {_against_context(event, event.context, has_state, when)}"
    if event.type == "silent" and not event.ends:
        text = f"{event.key}{SILENCE_WORDS}{when.split(' ', 1)[1]}"
    if event.reaches_limit_at == event.onset_timestamp and event.reaches_limit_at:
        text += f"; it is past {limit:g}"
    elif event.reaches_limit_at:
        text += f"; it would reach {limit:g} {_when(event.reaches_limit_at, event.timestamp)}"
    return text


def change_text(event: ChangeEvent) -> str:
    """A short name, such as "jump up". The kinds that have no size get no direction."""
    if event.type == "outlier":
        return "rejoins" if event.ends else "outlier"
    if event.type in ("stuck", "silent", "limit"):
        return f"{event.type} ends" if event.ends else event.type
    return f"{event.type} {event.direction}"


def size_text(event: ChangeEvent) -> str:
    if event.size is None:
        return "-"
    if event.type == "kink":
        return slope_text(event.size)
    return "+" * (event.size > 0) + number_text(event.size, 4)


def _what_happened(event: ChangeEvent, is_angle: bool = False) -> str:
    """The sentence's verb phrase, such as "rose from 20 to 25 (+25%)"."""
    before, after, size, is_up = event.before, event.after, event.size, event.direction == "up"
    if event.type == "silent":
        return f"reported again, after {span_text(event.statistic or 0)},"
    if event.type == "stuck":
        return (
            "moved again"
            if event.ends
            else f"stuck at {number_text(before.level if before else None, _EXACT_DIGITS)}"
        )
    if event.type == "noise" and event.noise is not None and size is not None:
        word = "noisier" if is_up else "steadier"
        return f"became {word}, with a spread {_from_to(event.noise, event.noise + size)},"
    if before is None or after is None or size is None:
        return "changed its slope" if event.type == "kink" else "rose" if is_up else "fell"
    if event.type == "kink" and _is_of_counts(event):
        rate = before.slope or 0.0
        if event.ends:
            return f"came back to {told_apart(rate, rate + size)[1]} a second"
        return f"{'rose' if is_up else 'fell'} {_from_to(rate, rate + size)} a second"
    if event.ends:
        moved = size if event.type != "kink" else event.noise or 0.0
        return f"came back to {told_apart((after.level or 0) - moved, after.level or 0)[1]}"
    if event.type == "kink":
        return _slope_change(before.slope or 0.0, after.slope or 0.0)
    if is_angle:  # From 350 to 30 is a rise, and no share of 350.
        start, end = told_apart(before.level or 0.0, after.level or 0.0)
        return f"turned by {'+' * is_up}{number_text(size)}, from {start} to {end},"
    verbs = ("dropped", "spiked") if event.type == "spike" else ("fell", "rose")
    verb = "came part of the way back," if event.eases else verbs[is_up]
    return f"{verb} {_from_to(before.level, after.level)}"


def _against_limit(event: ChangeEvent, limit: float | None, when: str) -> str:
    """Such as "was 91 at 10:00, and will probably rise to its limit of 100 at 16:00, …"."""
    assert event.before and event.after and limit is not None
    stood = f"was {told_apart(limit, event.before.level or 0.0)[1]} {when}"
    if event.ends:
        return f"{stood}, and is clear of its limit of {limit:g}"
    if not (event.after.slope and event.reaches_limit_at and event.reaches_limit_between):
        return f"{stood}, and has reached its limit of {limit:g}"
    now = datetime.fromisoformat(event.timestamp)
    likely, earliest, latest = (
        span_text((datetime.fromisoformat(each) - now).total_seconds())
        for each in (event.reaches_limit_at, *event.reaches_limit_between)
    )
    return (
        f"{stood}, and will probably {'rise' if event.direction == 'up' else 'fall'} to its limit "
        f"of {limit:g} {_when(event.reaches_limit_at, event.timestamp)}, "
        f"{likely} later ({earliest} to {latest})"
    )


def _against_context(event: ChangeEvent, context: EventContext, has_state: bool, when: str) -> str:
    """Such as "is 45.4, 8% above the 42.0 expected from its 6 running peers, since 14:05"."""
    peers = f"{context.peers or ''} {'running ' * has_state}peers".lstrip()
    sources = [*context.given, *[peers] * (event.basis == "peers")]
    source = "its " + " and ".join(filter(None, [", ".join(sources[:-1]), sources[-1]]))
    before, after = (line.level if line else None for line in (event.before, event.after))
    if event.type == "outlier" and event.ends:
        return f"has rejoined its {peers} {when}, at {number_text(after)}"
    if event.type in ("kink", "noise") or event.ends or event.eases or None in (before, after):
        return f"{_what_happened(event)} {when}, against what is expected from {source}"
    assert before is not None and after is not None
    expected, reading = told_apart(before, after)
    side = "above" if after > before else "below"
    if after > _MANY_TIMES * before > 0:
        gap = f"{number_text(after / before, 2)} times"
    elif expected != "0" and before * after >= 0:
        gap = f"{_percent(abs(after / before - 1))} {side}"
    else:
        gap = f"{number_text(abs(after - before))} {side}"
    reference = f"that is the median of its {peers}" if event.type == "outlier" else ""
    since = when if event.type == "spike" else f"since {when.split(' ', 1)[1]}"
    return f"is {reading}, {gap} the {expected} {reference or f'expected from {source}'}, {since}"


def _percent(share: float) -> str:
    return f"{number_text(100 * share, 2)}%"


def _is_of_counts(event: ChangeEvent) -> bool:
    """True if a counter's rate has moved, and the event gives that as the slope of its counts."""
    if not (event.is_rate and event.before and event.size):
        return False
    if event.relative_size is None:  # The rate was 0.
        return not event.before.slope
    rate = abs(event.before.slope or 0.0)
    return math.isclose(event.relative_size * rate, event.size, rel_tol=1e-6)


def _slope_change(before: float, after: float) -> str:
    """Such as "began to fall by 49 a minute"."""
    flat = _FLAT * abs(after - before)
    if abs(before) < flat:
        return f"began to {'rise' if after > 0 else 'fall'} by {slope_text(abs(after))[1:]}"
    if abs(after) < flat:
        return f"stopped {'rising' if before > 0 else 'falling'}"
    return f"changed its slope from {slope_text(before)} to {slope_text(after)}"


def _from_to(start: float | None, end: float | None) -> str:
    """The text "from A to B (+C%)", with enough digits to tell A and B apart."""
    if start is None or end is None or start == end:
        return f"to {number_text(end)}"
    start_text, end_text = told_apart(start, end)
    # No share can be taken of what is shown as 0.
    has_share = abs(start) > abs(end - start) / 100 and start_text != "0"
    share = (end - start) / abs(start) if has_share else 0
    percent = f" ({'+' * (share > 0)}{_percent(share)})" if share else ""
    return f"from {start_text} to {end_text}{percent}"


def _when(timestamp: str, alarm: str) -> str:
    """The text for a time: only the date at midnight, else no date within 12 hours of the alarm."""
    moment, now = datetime.fromisoformat(timestamp), datetime.fromisoformat(alarm)
    if (moment.hour, moment.minute, moment.second) == (0, 0, 0):
        return f"on {moment.date()}"
    is_near = abs(moment - now) < timedelta(hours=12)
    return f"at {moment:%H:%M}" if is_near else f"on {moment.date()} at {moment:%H:%M}"
