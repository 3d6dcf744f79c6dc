"""What a series is judged by besides its own past, and how its unit stands, for the pages."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from floc_stream.detection.method import BASIS_NAMES, BY_HISTORY, BY_LOADS, BY_PEERS
from floc_stream.engine.context.settings import Condition, Context
from floc_stream.engine.context.settling import NEW_MODE, START
from floc_stream.engine.context.state import MODE_FIELD, STATE_FIELD
from floc_stream.engine.context.store import ContextStore
from floc_stream.engine.context.words import word_of
from floc_stream.engine.events import rfc3339
from floc_stream.engine.naming import is_group
from floc_stream.engine.table import StateTable
from floc_stream.text import duration_text, series_name, span_text

_NO_TIME = 0.001  # Seconds. A series that has no transient learns a microsecond.
_OF_GROUP = (
    "It is no sensor, but the mean of a group of peers, without those that are not judged or have "
    "a fault. What the whole group does together is told here, once."
)


@dataclass(frozen=True)
class ContextView:
    role: Literal["sensor", "state", "group"]
    """A "state" is the field of a state or a mode, and a "group" is what peers do together."""
    explanation: str
    """What it is judged by, and how long it takes to settle."""
    basis: str = "history"
    group: str | None = None
    """The name of its group's own series."""
    not_judged: Literal["stopped", "settling"] | None = None
    is_rate: bool = False
    started_at: str | None = None
    mode: str | None = None
    mode_changed_at: str | None = None


def context_view_of(table: StateTable, slot: int) -> ContextView | None:
    """None for a series that is judged alone."""
    if not (store := table.context):
        return None
    link, member = store.links[slot], store.members[slot]
    if store.config.peering and is_group(table.keys[slot]):
        return ContextView("group", _OF_GROUP)
    if not link["is_watched"]:
        latest = member["latest"]
        value = f" Its latest value is {word_of(latest['value'])}." if latest["fresh_until"] else ""
        return ContextView("state", f"It is its unit's state or mode, and no sensor.{value}")
    if not link["is_in_context"]:
        return None
    context, group = store.contexts[link["plan"]], store.places[slot].group
    state, mode = member["views"][STATE_FIELD], member["views"][MODE_FIELD]
    is_stopped = member["is_stopped"] and table.headers["time"][slot] <= state["fresh_until"]
    return ContextView(
        "sensor",
        " ".join([*_on_basis(store, slot), *_on_states(context, member)]),
        BASIS_NAMES[member["seam"]["basis"]],
        series_name(group) if group else None,
        "stopped" if is_stopped else "settling" if member["settling"]["is_on"] else None,
        bool(link["is_counter"] or member["counter"]["is_recognised"]),
        rfc3339(int(member["started_at"])) if member["started_at"] else None,
        word_of(mode["value"]) if mode["fresh_until"] else None,
        rfc3339(int(member["mode_changed_at"])) if member["mode_changed_at"] else None,
    )


def condition_text(when: Condition) -> str:
    """As --when takes it."""
    return f"{when.field} {when.operator} {word_of(when.value)}" if when.operator else when.field


def _on_basis(store: ContextStore, slot: int) -> Iterator[str]:
    link, member, peering = store.links[slot], store.members[slot], store.config.peering
    loads = store.contexts[link["plan"]].given if link["uses_loads"] else ()
    has_peers = bool(store.places[slot].group)
    best = BY_PEERS if has_peers else BY_LOADS if loads else BY_HISTORY
    basis = member["seam"]["basis"] if member["judged"] else best
    sources = [*loads] * int(basis != BY_HISTORY) + ["peers"] * int(basis == BY_PEERS)
    lack = (
        "it has lately had too few peers to rely on" if has_peers else "its loads have been missing"
    )
    source = " and ".join(f"its {each}" for each in sources or ["own history"])
    yield f"It is expected from {source}{'' if basis == best else f', as {lack}'}."
    if has_peers and peering:
        yield f"Its readings are judged as one mean every {duration_text(peering.every / 1e6)}."
    if link["is_counter"] or member["counter"]["is_recognised"]:
        yield "It is a counter, so its rate is watched."


def _on_states(context: Context, member: np.void) -> Iterator[str]:
    causes = {}
    if context.when:
        yield f"It is judged only while “{condition_text(context.when)}” holds."
        causes[START] = "a start"
    if context.mode:
        yield f"A change of {context.mode} may move its level."
        causes[NEW_MODE] = f"a change of {context.mode}"
    if causes and context.settle is not None:
        time = duration_text(context.settle / 1e6) if context.settle else "no time"
        yield f"It is given {time} to settle after {' or '.join(causes.values())}."
        return
    times = [
        f"{span_text(seconds) if seconds > _NO_TIME else 'no time'} after {words}"
        for cause, words in causes.items()
        if (seconds := float(member["settling"]["learnt"][cause]) / 1e6)
    ]
    if times:
        yield f"It has learnt that settling takes {', and '.join(times)}."
    elif causes:
        yield "It has not learnt yet how long it takes to settle."
