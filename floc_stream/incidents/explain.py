"""Splits series that moved together into groups with one cause, and finds each group's labels.

A label explains a group if chance would seldom move so many of its series at once, by a Poisson
test. A narrower label is preferred where the group is really a few dense subgroups within the wider
one. The series of one host are never split, however few they are and however often it has
incidents. Very many groups at once are a storm, which is one group with no labels.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from floc_stream.engine.series import Label
from floc_stream.incidents.catalog import EVERYTHING, SeriesCatalog
from floc_stream.incidents.hosts import single_host_of
from floc_stream.incidents.labels import FLAT_NAME

# A label explains a group if the Poisson test's p-value is below this.
_SIGNIFICANCE = 0.02
# A subgroup is dense if the share of its series that moved is this many times the wider group's.
_DENSITY_FACTOR = 2.5
_SUBGROUPS_SHARE = 0.6  # The share of a group that subgroups must hold, to explain it better.
# This many separate groups, or this many single series, at one time are a storm.
_STORM_GROUPS, _STORM_SERIES = 8, 50
# This many groups are a storm too, if their labels cover this share of the fleet.
_WIDE_STORM_GROUPS, _WIDE_STORM_SHARE = 3, 0.25
_NAMING_SHARE = 0.8  # The share of a group that must have a label, for the group to be named by it.


@dataclass(frozen=True)
class Group:
    """The series `keys`, which are taken to have one cause, and the labels that explain them."""

    scope: tuple[Label, ...]
    keys: set[str]


class Explainer:
    """Groups the series of one cluster of onsets.

    In its methods, `name_counts` gives for each label name the number of series that have it, among
    those that moved and are in no group yet.
    """

    def __init__(self, catalog: SeriesCatalog, exposure: float) -> None:
        """`exposure` is the cluster's duration, divided by that of the incidents' history.

        It turns a count of past incidents into the number to expect by chance in the cluster.
        """
        self._catalog = catalog
        self._exposure = exposure

    def groups(self, keys: set[str]) -> list[Group]:
        """Put each key in exactly one group. The result does not depend on the keys' order."""
        ungrouped, found = set(keys), []
        keys_by_label = self._by_label(ungrouped)
        name_counts: Counter[str] = Counter()
        for label, moved in keys_by_label.items():
            name_counts[label[0]] += len(moved)
        candidates = sorted(
            (label for label in keys_by_label if len(keys_by_label[label]) > 1),
            key=lambda label: (-len(keys_by_label[label]), label),
        )
        is_changed = True
        while is_changed:  # Taking a fault away can make a smaller one stand out.
            is_changed = False
            for label in self._ranked(candidates, keys_by_label, name_counts):
                moved = keys_by_label[label] & ungrouped
                if self._is_significant(label, len(moved), name_counts):
                    for group in self._narrowed(Group((label,), moved), name_counts):
                        found.append(group)
                        ungrouped -= group.keys
                        name_counts.subtract(
                            name
                            for key in group.keys
                            for name, _ in self._catalog.series[key].labels
                        )
                    is_changed = True
            keys_by_label = {label: keys_by_label[label] & ungrouped for label in candidates}
            candidates = [label for label in candidates if len(keys_by_label[label]) > 1]
        found = self._joined_by_host(found + [Group((), {key}) for key in sorted(ungrouped)])
        return [Group((), keys)] if self._is_storm(found) else found

    def _by_label(self, keys: set[str]) -> dict[Label, set[str]]:
        keys_by_label = defaultdict(set)
        for key in keys:
            for label in self._catalog.series[key].labels:
                keys_by_label[label].add(key)
        return keys_by_label

    def _ranked(
        self, labels: list[Label], keys_by_label: dict[Label, set[str]], name_counts: Counter[str]
    ) -> list[Label]:
        """The labels in the order in which to try them.

        A label with many moved series comes early. Of two with the same series, the rarer is first.
        """

        def rank(label: Label) -> tuple[float, int]:
            count, known = len(keys_by_label[label]), self._catalog.count([label])
            # Size weighs more than rarity, so that a broad label is tried first and then split.
            return -count * math.log(2 + len(self._catalog) / known), known

        return sorted(labels, key=rank)

    def _expected(self, label: Label, count: int, name_counts: Counter[str]) -> float:
        """How many series with this label would move by chance.

        That is judged by the label's past incidents, or by how many series with other values of the
        same name are moving, if that gives more.
        """
        others = max(self._catalog.values_of(label[0]) - 1, 1)
        from_history = self._exposure * self._catalog.openings(label)
        return max(from_history, min((name_counts[label[0]] - count - 2) / others, count / 3) / 2)

    def _is_significant(self, label: Label, count: int, name_counts: Counter[str]) -> bool:
        """True if chance would seldom move `count` series with this label at once."""
        if label == FLAT_NAME and count < 3:  # It may be all that a whole fleet has in common.
            return False
        return (
            count > 1
            and _poisson_tail(count - 1, self._expected(label, count, name_counts)) < _SIGNIFICANCE
        )

    def _narrowed(self, group: Group, name_counts: Counter[str]) -> list[Group]:
        """The group, or the subgroups that explain it better.

        Series that are in none of those subgroups are left out, for another label to explain.
        """
        count, subgroups = len(group.keys), defaultdict(list)
        known = self._catalog.count(group.scope)
        for label, moved in sorted(self._by_label(group.keys).items()):
            if 1 < len(moved) < count:
                subgroups[label[0]].append(Group((label, *group.scope), moved))
        best: list[Group] = []
        for of_one_name in subgroups.values():
            dense = [
                subgroup
                for subgroup in of_one_name
                if len(subgroup.keys) * known
                >= _DENSITY_FACTOR * count * self._catalog.count(subgroup.scope)
                and self._is_significant(subgroup.scope[0], len(subgroup.keys), name_counts)
            ]
            if not self._cover_enough(dense, count) or len(dense) > max(_STORM_GROUPS // 2, 1):
                dense = self._large_subgroups(of_one_name, count, known)
            if dense and (not best or (len(dense), -_size(dense)) < (len(best), -_size(best))):
                best = dense
        return [part for subgroup in best for part in self._narrowed(subgroup, name_counts)] or [
            Group(self._catalog.scope_of(group.keys), group.keys)
        ]

    def _large_subgroups(self, subgroups: list[Group], count: int, known: int) -> list[Group]:
        """One or two large subgroups that hold nearly all the group, if little else is known.

        When almost all the known series are those that moved, no subgroup can look dense.
        """
        largest = sorted((k for k in subgroups if len(k.keys) >= 5), key=lambda k: -len(k.keys))[:2]
        is_unknown = known < 1.2 * count and len(subgroups) <= 2
        return largest if is_unknown and _size(largest) >= 0.85 * count else []

    @staticmethod
    def _cover_enough(subgroups: list[Group], count: int) -> bool:
        return _size(subgroups) >= _SUBGROUPS_SHARE * count

    def _joined_by_host(self, groups: list[Group]) -> list[Group]:
        """Groups that hold series of the same host become one."""
        joined = dict(enumerate(groups))
        group_by_host: dict[tuple[Label, ...], int] = {}
        hosts_in: dict[int, set[tuple[Label, ...]]] = {}
        for number, group in enumerate(groups):
            labels = {self._catalog.series[key].labels for key in group.keys}
            hosts = {single_host_of(each, self._catalog) for each in labels} - {()}
            if earlier := sorted({group_by_host[host] for host in hosts if host in group_by_host}):
                parts = [*map(joined.pop, earlier), group]
                keys = set().union(*(part.keys for part in parts))
                largest = max(parts, key=lambda part: len(part.keys))
                usual = largest.scope if len(largest.keys) >= _NAMING_SHARE * len(keys) else ()
                joined[number] = Group(self._catalog.scope_of(keys) or usual, keys)
                hosts.update(*map(hosts_in.pop, earlier))
            hosts_in[number] = hosts
            group_by_host |= dict.fromkeys(hosts, number)
        return list(joined.values())

    def _is_storm(self, found: list[Group]) -> bool:
        """True if the groups are so many or so wide, and so unusual, that they are one fault."""
        several = [group for group in found if len(group.keys) > 1]
        covered = sum(self._catalog.count(group.scope) for group in several)
        is_wide = len(several) >= _WIDE_STORM_GROUPS and covered >= _WIDE_STORM_SHARE * len(
            self._catalog
        )
        is_large = len(several) >= _STORM_GROUPS or len(found) - len(several) >= _STORM_SERIES
        usual = self._exposure * self._catalog.openings(EVERYTHING)
        return (is_wide or is_large) and len(found) > 5 * usual


def _size(groups: list[Group]) -> int:
    return sum(len(group.keys) for group in groups)


def _poisson_tail(count: int, mean: float) -> float:
    """An upper bound on P(X >= count) for a Poisson X. It is tight where that chance is small."""
    if mean <= 0 or mean >= count:
        return float(mean > 0)
    first = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return first / (1 - mean / (count + 1))
