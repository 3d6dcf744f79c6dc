"""Which of an incident's events it shows: the worst, with their endings, in a bounded space."""

from collections.abc import Iterable

from floc_stream.incidents.event import Event
from floc_stream.incidents.state import ShownEvent

MOST_EVENTS = 20
# Characters of JSON. Stored, they can take twice as many bytes, and must fit in one Kafka record.
_LARGEST_EVENT, _MOST_TEXT = 30_000, 100_000


def with_event(shown: tuple[ShownEvent, ...], event: Event) -> tuple[ShownEvent, ...]:
    if len(event.whole) > _LARGEST_EVENT:
        return shown
    weight = event.score or 0.0
    if event.ends:
        # A spike's end also tells when the jump that it became was over.
        own = [each.weight for each in shown if each.key == event.key and not each.is_ending]
        weight = next((each.weight for each in shown if each.id == event.ends), max(own, default=0))
    text, is_ending = event.whole.decode(), bool(event.ends)
    return selected([*shown, ShownEvent(event.onset, event.key, text, event.id, weight, is_ending)])


def selected(events: Iterable[ShownEvent]) -> tuple[ShownEvent, ...]:
    """Those that there is room for, the first to move first."""
    kept = heaviest(events, MOST_EVENTS)
    while sum(len(each.text) for each in kept) > _MOST_TEXT:
        kept = heaviest(kept, len(kept) - 1)
    return kept


def heaviest(events: Iterable[ShownEvent], count: int) -> tuple[ShownEvent, ...]:
    """The latest change comes second, however mild: it shows that the trouble goes on."""
    ranked = sorted(
        set(events), key=lambda each: (-each.weight, each.is_ending and not each.weight, each)
    )
    if later := [each for each in ranked[1:] if not each.is_ending]:
        ranked.remove(latest := max(later))
        ranked.insert(1, latest)
    return tuple(sorted(ranked[:count]))
