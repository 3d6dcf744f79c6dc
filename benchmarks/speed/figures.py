"""Results as Markdown, with the targets that they meet or miss."""

from collections.abc import Sequence

import numpy as np

from benchmarks.speed.runs import Speed


def spread(values: Sequence[float]) -> str:
    """The median, and the range over the rounds."""
    low, middle, high = (_number(value) for value in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def _number(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def column(speeds: Sequence[Speed], name: str) -> np.ndarray:
    return np.array([getattr(speed, name) for speed in speeds])


class Sheet:
    def __init__(self) -> None:
        self.missed: list[str] = []
        self._title = ""

    def table(self, title: str, note: str, *heads: str) -> None:
        self._title = title
        print(f"\n## {title}\n\n{note}\n")
        self.row(*heads)
        self.row(*["---"] * len(heads))

    def row(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    def judge(
        self, name: str, values: Sequence[float], least: float = 0, most: float = np.inf
    ) -> str:
        """The verdict on the median."""
        if not (least or np.isfinite(most)):
            return ""
        target = f"at least {least:,g}" if least else f"at most {most:,g}"
        if least <= np.median(values) <= most:
            return f"{target}: met"
        self.missed.append(f"{self._title}: {name}")
        return f"{target}: MISSED"

    def figures(self, title: str, note: str) -> None:
        self.table(title, note, "Measure", "Result", "Target")

    def figure(self, name: str, values: Sequence[float], **target: float) -> None:
        self.row(name, spread(values), self.judge(name, values, **target))

    def race(
        self, title: str, note: str, speeds: dict[str, Sequence[Speed]], least: dict[str, float]
    ) -> None:
        """`least` has the lowest ratio allowed against each peer. Ours are the others."""
        heads = "Records a second", "CPU µs a record", "Peak MB", "Ours over it", "Target"
        self.table(title, note, "", *heads)
        ours = np.min([column(runs, "rate") for n, runs in speeds.items() if n not in least], 0)
        for name, runs in speeds.items():
            ratios = ours / column(runs, "rate")
            verdict = spread(ratios), self.judge(name, ratios, least.get(name, 0))
            costs = (_number(np.median(column(runs, part))) for part in ("cpu", "memory"))
            self.row(
                name, spread(column(runs, "rate")), *costs, *(verdict if name in least else "  ")
            )
