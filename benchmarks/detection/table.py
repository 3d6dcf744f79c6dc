"""Markdown tables that remember which targets were missed."""

import math
from collections.abc import Callable, Sequence

from floc_stream.detection.tuning.estimates import Estimate


class Table:
    def __init__(self, title: str, note: str, header: Sequence[str]) -> None:
        self._title, self._note = title, note
        self._rows = [list(header), ["---"] * len(header)]
        self.missed: list[str] = []

    def add(self, *cells: object) -> None:
        self._rows.append([str(cell) for cell in cells])

    def judge(
        self, name: str, figure: Estimate | float | None, low: float = 0, high: float = math.inf
    ) -> str:
        """Say whether the figure itself, not its interval, lies within the bounds."""
        value = figure.value if isinstance(figure, Estimate) else figure
        if value is not None and low <= value <= high:
            return "met"
        self.missed.append(f"{self._title}: {name}")
        return "MISSED"

    def judged(
        self, name: str, figure: Estimate | float | None, low: float = 0, high: float = math.inf
    ) -> str:
        return f"{cell(figure)} {self.judge(name, figure, low, high)}"

    def __str__(self) -> str:
        lines = "".join(f"| {' | '.join(row)} |\n" for row in self._rows)
        return f"### {self._title}\n\n{self._note}\n\n{lines}"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def cell(figure: Estimate | float | None) -> str:
    if figure is None:
        return "too few alarms"
    if isinstance(figure, Estimate):
        return f"{number(figure.value)} [{number(figure.low)}, {number(figure.high)}]"
    return number(figure)


def scaled(figure: Estimate | None, factor: float) -> Estimate | None:
    return figure and Estimate(figure.value * factor, figure.low * factor, figure.high * factor)


def contest(
    figures: Sequence[Estimate | float | None], cost: Callable[[float], float] = float
) -> list[str]:
    """The figures' cells, with those of the lowest cost in bold."""
    values = [figure.value if isinstance(figure, Estimate) else figure for figure in figures]
    costs = [math.inf if value is None else cost(value) for value in values]
    return [
        f"**{cell(figure)}**" if own == min(costs) < math.inf else cell(figure)
        for figure, own in zip(figures, costs, strict=True)
    ]


def off_target(target: float) -> Callable[[float], float]:
    return lambda value: abs(math.log(value / target))
