"""Which rollups there are: from flags, or from the config file's tables."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from floc_stream.errors import InputError
from floc_stream.settings import Duration, Metavar, Names, Settings

_PLAIN_MEASURES = ("count", "sum", "mean", "min", "max", "rate")
_QUANTILE = re.compile(r"p(\d{1,2}(?:\.\d+)?|999+)")
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))
_LONGEST_LOOKAHEAD = 600.0  # Seconds.


def _known_measure(name: str) -> str:
    if name not in _PLAIN_MEASURES and not _QUANTILE.fullmatch(name):
        raise ValueError(f"should be {', '.join(_PLAIN_MEASURES)} or a quantile such as p99")
    return name


def _whole_seconds(seconds: float) -> float:
    if seconds != round(seconds) or seconds > 7 * 86400:
        raise ValueError("should be a whole number of seconds, up to a week")
    return seconds


Every = Annotated[Duration, AfterValidator(_whole_seconds)]
Measures = Annotated[
    Names, AfterValidator(lambda names: tuple(map(_known_measure, names))), Metavar("MEASURE")
]


@dataclass(frozen=True)
class Rollup:
    """The definition of a rollup of one measure. Times are microseconds."""

    measure: str
    every: int
    by: tuple[str, ...] = ()
    name: str | None = None
    """With a name, all series that match are taken together. Else each metric is taken alone."""
    match: tuple[str, ...] = ("*",)
    over: tuple[str, ...] = ()
    """For a ratio, the patterns of the denominator's series."""
    lateness: int = 60 * 10**6

    @property
    def quantile(self) -> float | None:
        """The quantile from 0 to 1, or None for another measure. p999 is short for p99.9."""
        found = _QUANTILE.fullmatch(self.measure)
        if found is None:
            return None
        return float(f"0.{found[1]}") if found[1].startswith("999") else float(found[1]) / 100

    @property
    def is_additive(self) -> bool:
        """True if a window with no records is a zero."""
        return self.measure in ("count", "sum")

    @property
    def lookahead(self) -> int:
        """How long a rate waits after a window, for the samples that span its end."""
        if self.measure != "rate":
            return 0
        return max(self.lateness, min(2 * self.every, round(_LONGEST_LOOKAHEAD * 1e6)))

    def series_head(self, metric: str) -> str:
        """What its series' names begin with, such as "p99(latency)[1m]"."""
        if self.name:
            return self.name
        unit, seconds = next(each for each in _UNITS if self.every % (each[1] * 10**6) == 0)
        of_metric = f"({metric})" if metric else ""
        return f"{self.measure}{of_metric}[{self.every // (seconds * 10**6)}{unit}]"


class _Table(Settings):
    name: str | None = Field(None, min_length=1, max_length=200)
    match: Names = Field(("*",), min_length=1)
    over: Names = ()
    by: Names = ()
    every: Every
    measure: Measures = Field(min_length=1)

    @model_validator(mode="after")
    def _ratio_is_named(self) -> Self:
        if self.over and not self.name:
            raise ValueError("a rollup with over needs a name")
        return self


class RollupSettings(Settings):
    every: Annotated[Every | None, Metavar("DURATION")] = Field(
        None,
        description="The length of a window. With --measure, watch rollups and no plain series. "
        "With --peers, compare the units' means.",
    )
    by: Annotated[Names, Metavar("LABEL")] = Field(
        (),
        description="A label or a field whose values are the groups of rollups or of peers. "
        "It can repeat.",
    )
    measure: Measures = Field(
        (),
        description="count, sum, mean, min, max, rate, or a quantile such as p99. It can repeat.",
    )
    lateness: Duration = Field(
        60.0, description="How long a window waits for records that are out of order."
    )
    only_rollups: bool = Field(
        False, description="Watch the config file's rollups, and no plain series."
    )
    rollups: list[dict[str, Any]] = Field(
        [],
        exclude=True,
        description="Tables with `every` and `measure`, and perhaps `name`, `match`, `over` and "
        "`by`.",
    )

    @property
    def watches_plain_series(self) -> bool:
        return not (self.measure or self.only_rollups)

    def resolve(self, has_peers: bool = False) -> tuple[Rollup, ...]:
        """With `has_peers`, --every and --by are those of the peers, and make no rollup."""
        if has_peers and self.measure:
            raise InputError(
                "--measure does not go with --peers; put that rollup in the config file"
            )
        is_rollup = not has_peers and (self.by or self.measure or self.every)
        if is_rollup and not (self.every and self.measure):
            raise InputError(
                "a rollup needs both --every and --measure, as in --every 1m --measure count"
            )
        if self.only_rollups and not (self.measure or self.rollups):
            raise InputError("--only-rollups leaves nothing to watch, as there are no rollups")
        own = {"every": self.every, "by": self.by, "measure": self.measure}
        tables = [_Table.parse(own)] if self.measure else []
        for number, table in enumerate(self.rollups, 1):
            try:
                tables.append(_Table.parse(table))
            except InputError as error:
                raise InputError(f"rollup {number}: {error}") from None
        found = [each for table in tables for each in self._rollups_of(table)]
        heads = [(each.series_head(""), each.by) for each in found]
        for head, by in heads:
            if heads.count((head, by)) > 1:
                raise InputError(f"two rollups would both be called {head}: give each its own name")
        return tuple(found)

    def _rollups_of(self, table: _Table) -> list[Rollup]:
        measures, by = list(dict.fromkeys(table.measure)), tuple(sorted(set(table.by)))
        every, lateness = round(table.every * 1e6), round(self.lateness * 1e6)
        return [
            Rollup(
                measure,
                every,
                by,
                f"{measure}({table.name})" if table.name and len(measures) > 1 else table.name,
                table.match,
                table.over,
                lateness,
            )
            for measure in measures
        ]
