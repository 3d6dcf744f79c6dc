"""The settings of the simulations that tune and measure a detector."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from floc_stream.settings import Duration, Metavar, Settings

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
    false_alarm_every: Annotated[Duration | None, Metavar("DURATION")] = Field(
        None, description="Tune for one false alarm in this time, such as 1w, over all series."
    )
    interval: Annotated[Duration | None, Metavar("DURATION")] = Field(
        None, description="The time between one series' records, such as 1s."
    )
    series: int | None = Field(
        None, ge=1, le=10**12, description="How many series share that false alarm. Default: 1."
    )
    runs: Runs | None = Field(
        None, description="For classic: simulated series. By default, as many as it tunes on."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.false_alarm_probability is None) != (self.horizon is None):
            raise ValueError("a false alarm probability and a horizon go together: give both")
        fleet = (self.false_alarm_every, self.interval)
        if None in fleet and (any(fleet) or self.series):
            raise ValueError(
                "a fleet's target needs both the time between false alarms "
                "and the interval between records"
            )
        if self.false_alarm_every and self.horizon:
            raise ValueError("give a fleet or a false alarm probability as the target, not both")
        return self

    @property
    def fleet_arl(self) -> float | None:
        """The records that the whole fleet sends between two false alarms."""
        if self.false_alarm_every is None or self.interval is None:
            return None
        return (self.series or 1) * self.false_alarm_every / self.interval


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
