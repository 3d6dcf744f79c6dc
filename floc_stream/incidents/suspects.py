"""Which of an incident's series is likeliest to be its cause.

A fault moves the metrics of its own host further, and more of them, than those of the hosts that
depend on it. Which moved first says little, since onsets are uncertain by several records.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping

import msgspec

from floc_stream.incidents.catalog import SeriesCatalog
from floc_stream.incidents.hosts import sources_of
from floc_stream.incidents.member import Member, Worst
from floc_stream.incidents.scoring import WARNING, divisor_of, octaves_of
from floc_stream.incidents.state import Suspect

MOST_SUSPECTS = 20
_MOST_RANKED = 500  # Only this many of the worst series are ranked, which matters in a storm.
_FIRST_OF_HOST = 5  # A host's series beyond this many come after those of the other hosts.
_MOST_NAME_CHARACTERS = 30_000


def suspects_among(members: Mapping[str, Member], catalog: SeriesCatalog) -> tuple[Suspect, ...]:
    """Rank hosts by the sum of their series' octaves, and within a host the worst series first."""

    def worst_first(change: tuple[str, Worst]) -> tuple[float, float, float, str]:
        key, ranked = change
        return -ranked.octaves, ranked.onset, -(members[key].worst or ranked).octaves, key

    changes = [(key, _ranked(each, each.worst)) for key, each in members.items() if each.worst]
    by_host: defaultdict[object, list[tuple[str, Worst]]] = defaultdict(list)
    for key, worst in heapq.nsmallest(_MOST_RANKED, changes, key=worst_first):
        sources = sources_of(catalog.series[key].labels, catalog)
        by_host[sources[0] if sources else key].append((key, worst))
    hosts = sorted(
        by_host.values(), key=lambda of_host: -sum(worst.octaves for _, worst in of_host)
    )
    ranked = [change for of_host in hosts for change in of_host[:_FIRST_OF_HOST]]
    ranked += [change for of_host in hosts for change in of_host[_FIRST_OF_HOST:]]

    suspects, characters = [], 0
    for key, worst in ranked[:MOST_SUSPECTS]:
        characters += len(key)
        name = key if characters <= _MOST_NAME_CHARACTERS else f"{key[:200]}…"
        score = WARNING if worst.score is None else worst.score
        suspects.append(
            Suspect(name, score, worst.description, members[key].status, members[key].latest)
        )
    return tuple(suspects)


def _ranked(member: Member, worst: Worst) -> Worst:
    """Of the series that have left their context far enough to page alone, the first leads."""
    if not (member.movement and member.movement.most_group_size):
        return worst
    octaves = min(worst.octaves / divisor_of(member.movement.most_group_size), octaves_of(WARNING))
    return msgspec.structs.replace(worst, octaves=octaves, onset=member.movement.start)
