"""The page budget: an incident is critical only if few of the recent ones were as bad."""

import msgspec

_DAY = 86400.0
# The history is long enough to hold five pages of the budget, within these days.
_SHORTEST, _LONGEST, _PAGES = 7, 28, 5
_MOST_REMEMBERED = 2000  # The worst are kept, so a budget above 200 a day holds little back.


class PageHistory(msgspec.Struct):
    """The recent incidents that would be critical with no budget.

    It is kept without a budget too, so that one applies from the moment at which it is set.
    """

    since: float | None = None
    """The time of the first event."""
    incidents: dict[str, tuple[float, float]] = {}
    """By id: when it opened, and its strength."""

    def admits(self, identity: str, time: float, strength: float, pages_a_day: float) -> bool:
        """Would the budget have held, had this strength been needed throughout the history?"""
        window = min(max(_PAGES / pages_a_day, _SHORTEST), _LONGEST) * _DAY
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
        oldest = now - 2 * _LONGEST * _DAY  # With room for a slow clock.
        self.incidents = {id: own for id, own in self.incidents.items() if own[0] >= oldest}
