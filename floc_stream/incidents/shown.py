"""Chooses the events that an incident carries: the worst and their endings, in a bounded space."""

from collections.abc import Iterable

from floc_stream.incidents.event import Event
from floc_stream.incidents.state import ShownEvent

MOST_EVENTS = 20
# Characters of JSON. Stored, they can take twice as many bytes, and must fit in one Kafka record.
_LARGEST_EVENT, _MOST_TEXT = 30_000, 100_000


def with_event(shown: tuple[ShownEvent, ...], event: Event) -> tuple[ShownEvent, ...]:
    """The events to show, once this one has been considered. A change's weight is its score."""
    if len(event.whole) > _LARGEST_EVENT:
        return shown
    weight = event.score or 0.0
    if undone := event.ends or event.eases:
        # An ending weighs as much as the change that it ends. If that is not shown, it weighs as
        # much as its series' worst change, since a spike's end also shows when the jump that the
        # spike became was over.
        series_weights = [
            each.weight for each in shown if each.key == event.key and not each.is_ending
        ]
        weight = next(
            (each.weight for each in shown if each.id == undone), max(series_weights, default=0)
        )
    text, is_ending = event.whole.decode(), bool(undone)
    return selected([*shown, ShownEvent(event.onset, event.key, text, event.id, weight, is_ending)])


def selected(events: Iterable[ShownEvent]) -> tuple[ShownEvent, ...]:
    """The heaviest events that fit the limits on number and size, in order of onset."""
    kept = heaviest(events, MOST_EVENTS)
    while sum(len(each.text) for each in kept) > _MOST_TEXT:
        kept = heaviest(kept, len(kept) - 1)
    return kept


def heaviest(events: Iterable[ShownEvent], count: int) -> tuple[ShownEvent, ...]:
    """The `count` events of greatest weight, in order of onset.

    The latest change ranks second, however mild it is, since it shows that the trouble goes on.
    """
    ranked = sorted(
        set(events), key=lambda each: (-each.weight, each.is_ending and not each.weight, each)
    )
    if later := [each for each in ranked[1:] if not each.is_ending]:
        ranked.remove(latest := max(later))
        ranked.insert(1, latest)
    return tuple(sorted(ranked[:count]))
