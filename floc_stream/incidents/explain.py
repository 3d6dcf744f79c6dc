"""Which of the series that moved together have one cause, and which label says so.

A label explains a group if chance would seldom move so many of its series at once. A narrower label
is preferred where the group is really a few dense subgroups within the wider one. The series of one
host are never split, however few they are and however often it has incidents.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from floc_stream.incidents.fleet import EVERYTHING, Census
from floc_stream.incidents.hosts import single_host_of
from floc_stream.incidents.labels import FLAT_NAME, Label

_CHANCE = 0.02
_DENSER = 2.5  # How much more of its own series a subgroup must hold than the wider label does.
_IN_KNOTS = 0.6  # The share of a group that subgroups must hold, to explain it better.
_STORM_GROUPS, _STORM_SERIES = 8, 50  # So many separate faults at one moment are one.
_FEW_GROUPS, _OF_FLEET = 3, 0.25  # So are a few, if their labels cover this share of the fleet.
_MOSTLY = 0.8  # The share of a group that must have a label, for the group to be named by it.


@dataclass(frozen=True)
class Group:
    scope: tuple[Label, ...]
    keys: set[str]


class Explainer:
    def __init__(self, census: Census, exposure: float) -> None:
        """`exposure` is the length of the moment, over that of the history in the census."""
        self._census = census
        self._exposure = exposure

    def groups(self, keys: set[str]) -> list[Group]:
        """Every key is in one. The result does not depend on their order."""
        left, found = set(keys), []
        having = self._by_label(left)
        named: Counter[str] = Counter()
        for label, own in having.items():
            named[label[0]] += len(own)
        waiting = sorted(
            (label for label in having if len(having[label]) > 1),
            key=lambda label: (-len(having[label]), label),
        )
        is_changed = True
        while is_changed:  # Taking a fault away can make a smaller one stand out.
            is_changed = False
            for label in self._by_surprise(waiting, having, named):
                own = having[label] & left
                if self._is_surprising(label, len(own), named):
                    for group in self._narrowed(Group((label,), own), named):
                        found.append(group)
                        left -= group.keys
                        named.subtract(
                            name
                            for key in group.keys
                            for name, _ in self._census.series[key].labels
                        )
                    is_changed = True
            having = {label: having[label] & left for label in waiting}
            waiting = [label for label in waiting if len(having[label]) > 1]
        found = self._joined_by_host(found + [Group((), {key}) for key in sorted(left)])
        return [Group((), keys)] if self._is_storm(found) else found

    def _by_label(self, keys: set[str]) -> dict[Label, set[str]]:
        having = defaultdict(set)
        for key in keys:
            for label in self._census.series[key].labels:
                having[label].add(key)
        return having

    def _by_surprise(
        self, labels: list[Label], having: dict[Label, set[str]], named: Counter[str]
    ) -> list[Label]:
        """Of two labels that hold the same series, the rarer comes first."""

        def rank(label: Label) -> tuple[float, int]:
            count, known = len(having[label]), self._census.count([label])
            # A label's subgroups are found from the outside in, so size comes before rarity.
            return -count * math.log(2 + len(self._census) / known), known

        return sorted(labels, key=rank)

    def _expected(self, label: Label, count: int, named: Counter[str]) -> float:
        """By its history, or by what the label's other values are doing now, if that is more."""
        others = max(self._census.values_of(label[0]) - 1, 1)
        lately = self._exposure * self._census.openings(label)
        return max(lately, min((named[label[0]] - count - 2) / others, count / 3) / 2)

    def _is_surprising(self, label: Label, count: int, named: Counter[str]) -> bool:
        if label == FLAT_NAME and count < 3:  # It may be all that a whole fleet has in common.
            return False
        return count > 1 and _poisson_tail(count - 1, self._expected(label, count, named)) < _CHANCE

    def _narrowed(self, group: Group, named: Counter[str]) -> list[Group]:
        """The group, or the subgroups that explain it better. Strays are then left out."""
        count, subgroups = len(group.keys), defaultdict(list)
        known = self._census.count(group.scope)
        for label, own in sorted(self._by_label(group.keys).items()):
            if 1 < len(own) < count:
                subgroups[label[0]].append(Group((label, *group.scope), own))
        best: list[Group] = []
        for each in subgroups.values():
            dense = [
                subgroup
                for subgroup in each
                if len(subgroup.keys) * known
                >= _DENSER * count * self._census.count(subgroup.scope)
                and self._is_surprising(subgroup.scope[0], len(subgroup.keys), named)
            ]
            if not self._holds(dense, count) or len(dense) > max(_STORM_GROUPS // 2, 1):
                dense = self._unknown_subgroups(each, count, known)
            if dense and (not best or (len(dense), -_size(dense)) < (len(best), -_size(best))):
                best = dense
        return [part for subgroup in best for part in self._narrowed(subgroup, named)] or [
            Group(self._census.scope_of(group.keys), group.keys)
        ]

    def _unknown_subgroups(self, subgroups: list[Group], count: int, known: int) -> list[Group]:
        """With no history to tell the fleet's shape by, one or two large subgroups are the faults."""
        largest = sorted((k for k in subgroups if len(k.keys) >= 5), key=lambda k: -len(k.keys))[:2]
        is_unknown = known < 1.2 * count and len(subgroups) <= 2
        return largest if is_unknown and _size(largest) >= 0.85 * count else []

    @staticmethod
    def _holds(subgroups: list[Group], count: int) -> bool:
        return _size(subgroups) >= _IN_KNOTS * count

    def _joined_by_host(self, groups: list[Group]) -> list[Group]:
        """Groups that hold series of the same host become one."""
        joined = dict(enumerate(groups))
        holder: dict[tuple[Label, ...], int] = {}
        hosts_in: dict[int, set[tuple[Label, ...]]] = {}
        for number, group in enumerate(groups):
            labels = {self._census.series[key].labels for key in group.keys}
            hosts = {single_host_of(each, self._census) for each in labels} - {()}
            if earlier := sorted({holder[host] for host in hosts if host in holder}):
                parts = [*map(joined.pop, earlier), group]
                keys = set().union(*(part.keys for part in parts))
                largest = max(parts, key=lambda part: len(part.keys))
                usual = largest.scope if len(largest.keys) >= _MOSTLY * len(keys) else ()
                joined[number] = Group(self._census.scope_of(keys) or usual, keys)
                hosts.update(*map(hosts_in.pop, earlier))
            hosts_in[number] = hosts
            holder |= dict.fromkeys(hosts, number)
        return list(joined.values())

    def _is_storm(self, found: list[Group]) -> bool:
        several = [group for group in found if len(group.keys) > 1]
        covered = sum(self._census.count(group.scope) for group in several)
        is_wide = len(several) >= _FEW_GROUPS and covered >= _OF_FLEET * len(self._census)
        is_large = len(several) >= _STORM_GROUPS or len(found) - len(several) >= _STORM_SERIES
        usual = self._exposure * self._census.openings(EVERYTHING)
        return (is_wide or is_large) and len(found) > 5 * usual


def _size(groups: list[Group]) -> int:
    return sum(len(group.keys) for group in groups)


def _poisson_tail(count: int, mean: float) -> float:
    """An upper bound on the chance of at least `count`, which is tight where that is small."""
    if mean <= 0 or mean >= count:
        return float(mean > 0)
    first = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return first / (1 - mean / (count + 1))
