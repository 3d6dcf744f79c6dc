"""The detector's settings."""

from collections.abc import Iterable
from numbers import Real
from typing import Annotated, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from floc_stream.kinds import CHANGES, KIND_NAMES
from floc_stream.settings import Duration, Metavar, ZoneSettings, to_seconds

_DEFAULT_ARL = {"adaptive": 1e6, "classic": 1000.0}
_DEFAULT_BINS = {"adaptive": (2, 6, 18, 54), "classic": (2, 40)}
ONLY_FOR = {
    "adaptive": (
        "min_score",
        "confidence",
        "min_jump",
        "min_kink",
        "min_change",
        "direction",
        "season",
        "counter",
        "wraps_at",
        "habits",
        "warn_before",
    ),
    "classic": ("jump_threshold", "kink_threshold", "sigma", "known_level", "known_slope"),
}
_CLASSIC_KINDS = (*CHANGES, "silent")
ADAPTIVE_ARLS = (100.0, 1e10)
_DEFAULT_WARMUP = 200
_ADAPTIVE_WARMUP = 20


def _as_sequence(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, or numbers with commas between")
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return value if hasattr(value, "__iter__") else (value,)


def _as_sizes(value: object) -> object:
    is_off = isinstance(value, str) and value.strip().lower() == "none"
    return () if is_off else _as_sequence(value)


def _distinct(sizes: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(sizes)) < len(sizes):
        raise ValueError("names a bin size twice")
    return sizes


BinSizes = Annotated[
    tuple[Annotated[int, Field(ge=1, le=10**6)], ...],
    Field(max_length=16),
    BeforeValidator(_as_sizes),
    AfterValidator(_distinct),
    Metavar("N,N|none"),
]
Thresholds = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...],
    BeforeValidator(_as_sequence),
    Metavar("NUMBER,..."),
]


def _as_share(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            return float(value.strip()[:-1]) / 100
        except ValueError:
            raise ValueError("should be a share, such as 5% or 0.05") from None
    return value


def _as_season(value: object) -> object:
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return value and "none"
    seconds = to_seconds(value)
    if not isinstance(seconds, Real) or not 0.001 <= float(seconds) <= 4e8:
        raise ValueError("should be a duration from 1ms to 12 years, or none")
    return seconds


def _as_kinds(value: object) -> object:
    named = {str(name).lower() for name in cast(Iterable[object], _as_sequence(value))}
    if not named or named - {"all", *KIND_NAMES}:
        raise ValueError(f"should be all, or some of {', '.join(KIND_NAMES)}")
    return "all" if "all" in named else ",".join(name for name in KIND_NAMES if name in named)


Kinds = Annotated[str, BeforeValidator(_as_kinds), Metavar("KIND,...|all")]
Share = Annotated[float, Field(ge=0), BeforeValidator(_as_share), Metavar("PERCENT")]
Season = Annotated[
    float | Literal["none"] | None, BeforeValidator(_as_season), Metavar("DURATION|none")
]


class DetectorSettings(ZoneSettings):
    """None leaves the choice to the method; `target_arl` and `bin_sizes` give what it chose."""

    method: Literal["adaptive", "classic"] = Field(
        "adaptive", description="adaptive keeps learning; classic is the paper's Algorithm 1."
    )
    kinds: Kinds = Field(
        ",".join(CHANGES),
        description=f"The events to give: all, or some of {', '.join(KIND_NAMES)}. "
        "Warn-before adds limit to the default.",
    )
    limit: float | None = Field(
        None,
        description="A value that the series should not reach, from either side. Jumps and kinks "
        "say when it would. Only with warn-before does it raise an event.",
    )
    warn_before: Duration | None = Field(
        None,
        description="Give the kind limit when the series will probably reach its limit within "
        "this time, such as 7d, or has reached it.",
    )
    warmup: int | None = Field(
        None,
        ge=3,
        le=10**9,
        description="Records fitted before monitoring starts, and again after each change. "
        "Default: 200, and then adaptive reports a large change sooner.",
    )
    arl: float | None = Field(
        None,
        ge=2,
        description="Mean records between false jumps or kinks in plain noise, per series. "
        "Default: 1e6, or 1000 for classic.",
    )
    min_score: float = Field(
        50.0,
        ge=0,
        lt=100,
        description="The least score worth an event. 50 is twice what a series ordinarily does, "
        "and 75 four times.",
    )
    confidence: float = Field(
        0.97,
        ge=0,
        le=0.9999,
        description="How sure of the type to be before publishing. 0 publishes at the alarm.",
    )
    min_jump: float = Field(
        0.0, ge=0, description="The smallest jump worth an event, in the series' units."
    )
    min_kink: float = Field(
        0.0, ge=0, description="The smallest kink worth an event, in units a second."
    )
    min_change: Share = Field(
        0.0, description="The smallest change worth an event, relative to the level, such as 5%."
    )
    direction: Literal["both", "up", "down"] = Field(
        "both", description="Report only changes in this direction."
    )
    habits: bool = Field(
        True,
        description="Do not report what a series does all the time. Off scores a change "
        "against the noise alone.",
    )
    season: Season = Field(
        None,
        description="The period of a cycle to remove, such as 90m, or none. "
        "Default: a day and a week, where a series has them.",
    )
    counter: bool | None = Field(
        None,
        description="Whether the series is a counter, whose rate a second is watched through "
        "resets. Default: counters are recognised.",
    )
    wraps_at: float | None = Field(
        None,
        ge=1e-9,
        le=1e18,
        description="The series is an angle, a phase or the like, and this is a whole turn, such "
        "as 360.",
    )
    jump_bins: BinSizes | None = Field(
        None, description="Bin sizes for jumps, or none. Default: 2,6,18,54, or 2,40 for classic."
    )
    kink_bins: BinSizes | None = Field(
        None, description="Bin sizes for kinks, or none. The default is as for jumps."
    )
    jump_threshold: Thresholds | None = Field(
        None, description="For classic: one threshold, or one a bin, in noise units. Else tuned."
    )
    kink_threshold: Thresholds | None = Field(
        None, description="For classic: as the jump threshold, in noise units a record."
    )
    sigma: float | None = Field(
        None, gt=0, description="For classic: the noise's standard deviation, if it is known."
    )
    known_level: float | None = Field(
        None, description="For classic: the known pre-change line's value at the first record."
    )
    known_slope: float | None = Field(
        None, description="For classic: that line's slope, in units a record. 0 by default."
    )

    @property
    def wanted_kinds(self) -> tuple[str, ...]:
        every = _CLASSIC_KINDS if self.method == "classic" else KIND_NAMES
        named = every if self.kinds == "all" else self.kinds.split(",")
        can_warn = self.warn_before is not None and self.limit is not None
        return tuple(kind for kind in named if kind != "limit" or can_warn)

    @property
    def is_gauge(self) -> bool:
        """True if the series must never be taken for a counter."""
        return self.counter is False or self.wraps_at is not None

    @property
    def min_ratio(self) -> float:
        """How many times the ordinary a change must be, to score `min_score`."""
        return 100 / (100 - self.min_score)

    @property
    def warmup_records(self) -> int:
        return self.warmup or _DEFAULT_WARMUP

    @property
    def named_season(self) -> float | None:
        return None if self.season == "none" else self.season

    @property
    def target_arl(self) -> float:
        return _DEFAULT_ARL[self.method] if self.arl is None else self.arl

    @property
    def bin_sizes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The jump and the kink bin sizes. Classic's defaults shrink to fit its warm-up."""
        default = _DEFAULT_BINS[self.method]
        if self.method == "classic":
            default = tuple(sorted({min(size, self.warmup_records // 3) for size in default}))
        return (
            default if self.jump_bins is None else self.jump_bins,
            default if self.kink_bins is None else self.kink_bins,
        )

    def in_noise_units(self) -> Self:
        """The same detector for unit noise around zero, as simulations draw it."""
        return self.model_copy(
            update={
                "sigma": None if self.sigma is None else 1.0,
                "known_level": None if self.known_level is None else 0.0,
                "known_slope": None,
                "counter": None,
                "wraps_at": None,
                "kinds": ",".join(CHANGES),
            }
        )

    @model_validator(mode="before")
    @classmethod
    def _warn_unless_kinds_are_given(cls, values: dict[str, object]) -> dict[str, object]:
        is_asked = values.get("warn_before") is not None
        return {"kinds": (*CHANGES, "limit"), **values} if is_asked else values

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        jump_bins, kink_bins = self.bin_sizes
        if not jump_bins and not kink_bins:
            raise ValueError("jump bins and kink bins are both none, so nothing would be detected")
        for method, names in ONLY_FOR.items():
            for name in names:
                is_set = getattr(self, name) not in (
                    DetectorSettings.model_fields[name].default,
                    "none",
                )
                is_moot = name == "counter" and not self.counter  # Classic knows of no counters.
                if is_set and not is_moot and method != self.method:
                    raise ValueError(f"{name} applies only to method {method}")
        if self.wraps_at and (self.counter or self.limit is not None):
            other = "counter" if self.counter else "limit"
            raise ValueError(f"wraps_at is for an angle, and does not go with {other}")
        if self.method == "classic":
            self._check_classic()
        elif self.warmup_records < _ADAPTIVE_WARMUP:
            raise ValueError(f"the adaptive method needs a warmup of at least {_ADAPTIVE_WARMUP}")
        elif not ADAPTIVE_ARLS[0] <= self.target_arl <= ADAPTIVE_ARLS[1]:
            raise ValueError("the adaptive method takes an arl from 100 to 1e10")
        return self

    def _check_classic(self) -> None:
        jump_bins, kink_bins = self.bin_sizes
        largest = max(jump_bins + kink_bins)
        if others := [kind for kind in self.wanted_kinds if kind not in _CLASSIC_KINDS]:
            raise ValueError(f"the kind {others[0]} needs method adaptive")
        if self.warmup_records < 3 * largest:
            raise ValueError(
                f"a bin size of {largest} needs a warmup of at least {3 * largest}, "
                "because the warm-up fills three bins"
            )
        _check_thresholds("jump", self.jump_threshold, jump_bins)
        _check_thresholds("kink", self.kink_threshold, kink_bins)
        if self.known_slope is not None and self.known_level is None:
            raise ValueError("a known slope needs a known level too")


def _check_thresholds(name: str, given: tuple[float, ...] | None, sizes: tuple[int, ...]) -> None:
    if given is None:
        return
    if not sizes:
        raise ValueError(f"a {name} threshold is given, but {name} bins are none")
    if len(given) not in (1, len(sizes)):
        raise ValueError(
            f"{len(given)} {name} thresholds do not match the {name} bins "
            f"({','.join(map(str, sizes))}): give one, or one for each bin"
        )
