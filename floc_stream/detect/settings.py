"""The settings of the detector, and of the simulations that tune and measure it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from floc_stream.settings import Metavar, Settings, ZoneSettings

_DEFAULT_ARL = {"classic": 1000.0}
_DEFAULT_BINS = {"classic": (2, 40)}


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


class DetectorSettings(ZoneSettings):
    """None leaves the choice to the method; `target_arl` and `bin_sizes` give what it chose."""

    method: Literal["classic"] = Field(
        "classic", description="The detection method. classic is the paper's Algorithm 1."
    )
    warmup: int = Field(
        200,
        ge=3,
        le=10**9,
        description="Records fitted before monitoring starts, and again after each change.",
    )
    arl: float | None = Field(
        None,
        ge=2,
        description="Mean records between false alarms, per series. For classic, 1000 by default.",
    )
    jump_bins: BinSizes | None = Field(
        None, description="Bin sizes for jumps, or none. For classic, 2,40 by default."
    )
    kink_bins: BinSizes | None = Field(
        None, description="Bin sizes for kinks, or none. For classic, 2,40 by default."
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
    def target_arl(self) -> float:
        return _DEFAULT_ARL[self.method] if self.arl is None else self.arl

    @property
    def bin_sizes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The jump and the kink bin sizes. Defaults shrink so that three fit in the warm-up."""
        default = tuple(sorted({min(n, self.warmup // 3) for n in _DEFAULT_BINS[self.method]}))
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
            }
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        jump_bins, kink_bins = self.bin_sizes
        if not jump_bins and not kink_bins:
            raise ValueError("jump bins and kink bins are both none, so nothing would be detected")
        largest = max(jump_bins + kink_bins)
        if self.warmup < 3 * largest:
            raise ValueError(
                f"a bin size of {largest} needs a warmup of at least {3 * largest}, "
                "because the warm-up fills three bins"
            )
        _check_thresholds("jump", self.jump_threshold, jump_bins)
        _check_thresholds("kink", self.kink_threshold, kink_bins)
        if self.known_slope is not None and self.known_level is None:
            raise ValueError("a known slope needs a known level too")
        return self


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


Runs = Annotated[int, Field(ge=10, le=10**6)]
Records = Annotated[int, Field(ge=1, le=10**10)]


class _SimulationSettings(Settings):
    seed: int = Field(0, ge=0, description="The same seed gives the same result.")


class CalibrationSettings(_SimulationSettings):
    false_alarm_probability: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Tune for this chance of a false alarm within the horizon, not for an ARL.",
    )
    horizon: Records | None = Field(
        None, description="The records after the warm-up that this chance refers to."
    )
    runs: Runs | None = Field(
        None, description="Simulated series. By default, as many as the detector itself tunes on."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.false_alarm_probability is None) != (self.horizon is None):
            raise ValueError("a false alarm probability and a horizon go together: give both")
        return self


class EvaluationSettings(_SimulationSettings):
    jump: float = Field(0.0, ge=-1e9, le=1e9, description="A jump to plant, in noise units.")
    kink: float = Field(
        0.0, ge=-1e9, le=1e9, description="A kink to plant, in noise units a record."
    )
    change_at: Records = Field(
        1, description="The first changed record, where 1 is the first after the warm-up."
    )
    horizon: Records = Field(
        1000, description="Records within which a false alarm, or a detection, counts."
    )
    runs: Runs = Field(1000, description="Simulated series.")
