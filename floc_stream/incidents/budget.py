"""The page budget: an incident is critical only if few of the recent ones were as bad."""

import msgspec

_DAY = 86400.0
# The budget is judged over a window in which it allows _WINDOW_PAGES pages, within these limits.
_SHORTEST_WINDOW_DAYS, _LONGEST_WINDOW_DAYS, _WINDOW_PAGES = 7, 28, 5
# Beyond this only the strongest incidents are kept, so a budget above 200 a day holds few back.
_MOST_REMEMBERED = 2000


class PageHistory(msgspec.Struct):
    """The recent incidents that would be critical with no budget.

    It is kept without a budget too, so that one applies from the moment at which it is set.
    """

    since: float | None = None
    """The time of the first event that the tracker saw."""
    incidents: dict[str, tuple[float, float]] = {}
    """Each incident's opening time and strength, by its id."""

    def admits(self, identity: str, time: float, strength: float, pages_a_day: float) -> bool:
        """True if the budget lets an incident of this strength become critical.

        It does if paging for every incident in the window that is at least as strong would have
        stayed within the budget. An incident that is stronger than all the others always passes.
        """
        window = (
            min(max(_WINDOW_PAGES / pages_a_day, _SHORTEST_WINDOW_DAYS), _LONGEST_WINDOW_DAYS)
            * _DAY
        )
        as_bad = sum(
            other != identity and its_strength >= strength and abs(time - opened) < window
            for other, (opened, its_strength) in self.incidents.items()
        )
        days = min(time - (time if self.since is None else self.since), window) / _DAY
        return as_bad == 0 or as_bad + 1 <= round(pages_a_day * days, 6)

    def note(self, identity: str, opened: float, strength: float) -> None:
        self.incidents[identity] = opened, strength
        if len(self.incidents) > _MOST_REMEMBERED:
            by_strength = sorted(self.incidents.items(), key=lambda pair: -pair[1][1])
            self.incidents = dict(by_strength[: _MOST_REMEMBERED * 9 // 10])

    def forget_old(self, now: float) -> None:
        # Twice the longest window is kept, since an incident's own clock may be slow.
        oldest = now - 2 * _LONGEST_WINDOW_DAYS * _DAY
        self.incidents = {id: entry for id, entry in self.incidents.items() if entry[0] >= oldest}
