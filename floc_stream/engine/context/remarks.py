"""Says where the context is not as the settings assume, so that no series is silently unwatched."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from floc_stream.engine.context.peers import FEWEST_PEERS
from floc_stream.engine.context.state import FIELDS, FIRST_GIVEN, NO_FIELD, STATE_FIELD
from floc_stream.engine.context.store import MOST_IN_COHORT, ContextStore
from floc_stream.engine.context.words import word_of
from floc_stream.engine.table import StateTable
from floc_stream.text import series_name

_FLAGS = ("--when", "--mode", *["--given"] * (FIELDS - FIRST_GIVEN))
_WITHOUT = ("as if they always ran", "as if they had one mode", *["by their own history"] * 4)
_PATIENCE = 20  # Records of a series, by which its unit's fields should have reported.
_LONG_STOP = 2000  # Records.
_UNSETTLED_RUNS = 5
_MOST_METRICS = 1000  # That are searched for a name like a misspelt one.


class Remark(NamedTuple):
    subject: str
    """What it is about. This stays the same while the text's counts change."""
    text: str
    is_fatal: bool = False
    """True if the settings cannot be what the user meant, once the whole input has been seen."""


def remarks_on(table: StateTable) -> Iterator[Remark]:
    store = table.linked_context()
    links, members = store.links[: len(table)], store.members[: len(table)]
    is_grown = links["is_in_context"] & (table.headers["count"] >= _PATIENCE)
    is_grown &= np.array([place.unit is not None for place in store.places], bool)
    for number, name in enumerate(store.config.context_fields):
        yield from _on_field(table, store, is_grown, number, name)

    never_ran = is_grown & members["is_stopped"] & (members["judged"] == 0)
    # Where other units run, the condition is probably right, and these have yet to start.
    may_be_wrong = not (is_grown & ~members["is_stopped"]).any()
    never_ran &= may_be_wrong | (table.headers["count"] >= _LONG_STOP)
    if len(slots := np.flatnonzero(never_ran & (members["started_at"] == 0))):
        field = store.config.context_fields[store.plans[links["plan"][slots[0]]]["fields"][0]]
        state = word_of(members["views"]["value"][slots[0], STATE_FIELD])
        yield Remark(
            "never ran",
            f"{_some(table, slots)} not been judged, as --when has never held. Its {field} is "
            f"{state}; if that means running, give --when '{field} == VALUE'",
        )
    if len(slots := np.flatnonzero(members["settling"]["unsettled"] >= _UNSETTLED_RUNS)):
        yield Remark(
            "unsettled",
            f"{_some(table, slots)} not been judged in the last {_UNSETTLED_RUNS} runs, which "
            "ended before it had settled. Give a shorter --settle",
        )
    yield from _on_groups(table, store, is_grown)


def _on_field(
    table: StateTable, store: ContextStore, is_grown: np.ndarray, number: int, name: str
) -> Iterator[Remark]:
    links, views = store.links[: len(table)], store.members["views"][: len(table)]
    for place in range(FIELDS):
        needs = is_grown & (store.plans["fields"][links["plan"], place] == number)
        needs &= links["uses_loads"] | (place < FIRST_GIVEN)
        fresh_until, flag = views["fresh_until"][:, place], f"{name} ({_FLAGS[place]})"
        if needs.any() and not (links["field"] == number).any():
            metrics = {store.naming.series(key).metric for key in table.keys[:_MOST_METRICS]}
            near = get_close_matches(name, {each.rpartition("/")[2] for each in metrics}, 1)
            hint = "".join(f"; is it {each}?" for each in near)
            yield Remark(f"unknown {name}", f"no unit has a field called {flag}{hint}", True)
        elif len(slots := np.flatnonzero(needs & (fresh_until == 0))):
            text = f"{_some(table, slots)} no field {flag} in the unit, and are judged"
            yield Remark(f"missing {name}", f"{text} {_WITHOUT[place]}")
        is_stale = needs & (fresh_until != 0) & (fresh_until < table.headers["time"])
        if len(slots := np.flatnonzero(is_stale)):
            text = f"{_some(table, slots)} gone on after the field {flag} stopped reporting"
            yield Remark(f"stale {name}", f"{text}, and are judged {_WITHOUT[place]}")


def _on_groups(table: StateTable, store: ContextStore, is_grown: np.ndarray) -> Iterator[Remark]:
    if store.full:
        yield Remark(
            "full",
            f"over {MOST_IN_COHORT:,} series share a unit or the labels of --by, such as "
            f"{series_name(min(store.full)).lstrip(',') or 'none'}. The further ones are judged "
            "alone; give --by a label that makes smaller groups",
            True,
        )
    groups = store.links["group"][: len(table)]
    if not (peering := store.config.peering) or not len(
        slots := np.flatnonzero(groups != NO_FIELD)
    ):
        return
    labels = {label for slot in np.unique(groups[slots]) for label in _labels(table, slot)}
    for name in sorted(set(peering.by) - labels):
        yield Remark(f"unknown {name}", f"no series has a label called {name} (--by)", True)
    sizes = np.bincount(groups[slots])
    if len(slots := slots[is_grown[slots] & (sizes[groups[slots]] <= FEWEST_PEERS)]):
        text = f"{_some(table, slots)} fewer than {FEWEST_PEERS} peers"
        yield Remark("few peers", f"{text}, and are judged by their own history")


def _labels(table: StateTable, slot: int) -> dict[str, str]:
    return table.linked_context().naming.series(table.keys[slot]).labels


def _some(table: StateTable, slots: np.ndarray) -> str:
    """Such as "3 series, such as a/flow, have"."""
    name = series_name(min(table.keys[slot] for slot in slots.tolist()))
    return f"{len(slots):,} series, such as {name}, have"
