"""Warnings before a limit, beside a line through the last hours: python -m benchmarks.limits

The line is what Prometheus' `predict_linear(x[6h], WARN_BEFORE)` draws, and it fires once it has
been past the limit for an hour, as a rule with `for: 1h` does.
"""

import argparse
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from floc_stream import detect

HOUR, DAY = 3600.0, 86400.0
START = 1_767_571_200.0
LINE_HOURS = 6


class Case(NamedTuple):
    days: np.ndarray
    values: np.ndarray
    limit: float = 100.0
    warn_days: float = 3.0


def clock(days: float, minutes: float = 5) -> np.ndarray:
    return np.arange(0, days, minutes / 1440)


def wander(rng: np.random.Generator, size: int, records: float, sigma: float) -> np.ndarray:
    """AR(1) noise that forgets itself in about so many records."""
    kept = np.exp(-1 / records)
    weights = kept ** np.arange(int(8 * records)) * np.sqrt(1 - kept**2)
    return np.convolve(rng.normal(0, sigma, size + len(weights) - 1), weights, "valid")


def ramp(rng: np.random.Generator, days: np.ndarray) -> np.ndarray:
    """It reaches 100 between days 12 and 32."""
    return 100 + rng.uniform(1, 3) * (days - rng.uniform(12, 32))


def white(rng: np.random.Generator) -> Case:
    days = clock(40)
    return Case(days, ramp(rng, days) + rng.normal(0, rng.uniform(0.2, 1.5), days.size))


def wandering(rng: np.random.Generator) -> Case:
    days = clock(40)
    noise = wander(rng, days.size, rng.uniform(50, 400), rng.uniform(0.3, 1.2))
    return Case(days, ramp(rng, days) + noise + rng.normal(0, 0.1, days.size))


def daily(rng: np.random.Generator) -> Case:
    days = clock(40)
    swing = rng.uniform(2, 8) * (np.sin(2 * np.pi * (days + rng.random())) - 1)
    return Case(days, ramp(rng, days) + swing + rng.normal(0, 0.5, days.size))


def weekly(rng: np.random.Generator) -> Case:
    days = clock(80, 30)
    load = np.where((days + rng.integers(7)) % 7 < 5, 20, 6) * np.sin(np.pi * days) ** 2
    return Case(
        days, 80 + 0.5 * (days - rng.uniform(30, 70)) + load + rng.normal(0, 0.5, days.size), 100, 7
    )


def growing_sawtooth(rng: np.random.Generator) -> Case:
    days = clock(40)
    teeth = rng.uniform(5, 15) * ((days / rng.uniform(0.2, 1.5)) % 1 - 1)
    return Case(days, ramp(rng, days) + teeth + rng.normal(0, 0.1, days.size))


def sudden_leak(rng: np.random.Generator) -> Case:
    """Level for ten days, and then full within four to ten."""
    days = clock(22)
    leak = 50 * np.maximum(days - 10, 0) / rng.uniform(4, 10)
    return Case(days, 50 + leak + wander(rng, days.size, 100, 0.3))


def only_fills(rng: np.random.Generator) -> Case:
    """It never falls, as a counter does not, and grows mostly by day."""
    days = clock(40)
    writes = rng.gamma(0.3, 1, days.size) * np.sin(np.pi * days) ** 2
    return Case(days, 40 + np.cumsum(writes) / writes.sum() * rng.uniform(70, 120))


def curved_battery(rng: np.random.Generator) -> Case:
    """A cell's voltage sags, holds and then drops ever faster. Cold nights lower it."""
    days = clock(130, 60)
    used = days / rng.uniform(80, 120)
    volts = 2.9 + 0.2 * np.exp(-15 * used) - 0.2 * used - 0.3 * used**6
    weather = 0.015 * np.sin(2 * np.pi * days) + wander(rng, days.size, 48, 0.008)
    return Case(days, np.maximum(volts + weather, 1.8).round(2), 2.4, 14)


def recharged_battery(rng: np.random.Generator) -> Case:
    """It reads in steps of 5%, and is recharged once in good time."""
    days, pace = clock(150, 60), rng.uniform(0.9, 1.5)
    since = np.where(days < 30, days, days - 30)
    charge = 100 - pace * since + rng.normal(0, 0.7, days.size)
    return Case(days, 5 * np.maximum(charge / 5, 0).round(), 20, 14)


def battery_with_a_knee(rng: np.random.Generator) -> Case:
    """A lithium cell holds its voltage for months, and loses it in the last weeks."""
    days = clock(200, 60)
    knee = np.exp(np.minimum((days - rng.uniform(150, 190)) / rng.uniform(5, 15), 1))
    weather = 0.02 * np.sin(2 * np.pi * days) + wander(rng, days.size, 72, 0.015)
    return Case(days, (3.6 - 0.6 * knee + weather).round(2), 3.0, 14)


def solar_panel_fails(rng: np.random.Generator) -> Case:
    """The sun lifts a battery's voltage each day, until it no longer does."""
    days, fails = clock(90, 15), rng.uniform(30, 50)
    clouds = np.clip(0.7 + wander(rng, days.size, 200, 0.3), 0.1, 1)
    sun = 1.5 * clouds * np.maximum(np.sin(2 * np.pi * days), 0) * (days < fails)
    drain = rng.uniform(0.04, 0.1) * np.maximum(days - fails, 0)
    return Case(days, (12.6 + sun - drain + wander(rng, days.size, 400, 0.03)).round(2), 11.5, 7)


def leaking_heap(rng: np.random.Generator) -> Case:
    """It is collected several times an hour, and each time a little more is left."""
    days = clock(6, 1)
    garbage = 200 * ((days * 1440 / rng.uniform(10, 40)) % 1)
    used = 300 + rng.uniform(100, 200) * days + garbage + rng.normal(0, 3, days.size)
    return Case(days, used, 1000, 0.5)


def level_wander(rng: np.random.Generator) -> Case:
    days = clock(40)
    return Case(days, 88 + wander(rng, days.size, rng.uniform(50, 600), 2))


def level_day(rng: np.random.Generator) -> Case:
    days = clock(40)
    swing = 20 * np.sin(2 * np.pi * (days + rng.random())) * (1 + wander(rng, days.size, 288, 0.05))
    return Case(days, 65 + swing + rng.normal(0, 1, days.size))


def level_sawtooth(rng: np.random.Generator) -> Case:
    days = clock(40)
    teeth = 20 * ((days / rng.uniform(0.1, 1.2) + rng.random()) % 1)
    return Case(days, 70 + teeth + rng.normal(0, 0.2, days.size))


def large_files(rng: np.random.Generator) -> Case:
    """Three copies of up to two hours each."""
    days = clock(40)
    copies = (np.clip((days - at) * 24 / rng.uniform(0.1, 2), 0, 1) for at in rng.uniform(3, 38, 3))
    return Case(days, 45 + 10 * sum(copies) + wander(rng, days.size, 100, 0.3))


SHAPES: tuple[Callable[[np.random.Generator], Case], ...] = (
    *(white, wandering, daily, weekly, growing_sawtooth, sudden_leak, only_fills),
    *(curved_battery, recharged_battery, battery_with_a_knee, solar_panel_fails, leaking_heap),
    *(level_wander, level_day, level_sawtooth, large_files),
)


def reached_on(case: Case) -> float:
    """The day of the first reading at or past the limit; infinite if there is none."""
    is_past = (case.values - case.limit) * np.sign(case.limit - case.values[0]) >= 0
    return case.days[is_past.argmax()] if is_past.any() else np.inf


def warnings_of(case: Case) -> Iterator[list[float]]:
    """The day of each warning, and the first and the last of its range."""
    times, warn_before = START + (DAY * case.days).round(), DAY * case.warn_days
    for event in detect(
        case.values, times, kinds="limit", limit=case.limit, warn_before=warn_before
    ):
        if event.reaches_limit_between:
            texts = (event.timestamp, *event.reaches_limit_between)
            yield [(datetime.fromisoformat(text).timestamp() - START) / DAY for text in texts]


def line_warnings_of(case: Case) -> np.ndarray:
    """The days on which the straight line begins to fire."""
    an_hour = round(HOUR / DAY / case.days[1])
    ages = case.days[: LINE_HOURS * an_hour]
    centred = ages.mean() - ages
    weights = 1 / len(ages) + centred / (centred @ centred) * (ages.mean() + case.warn_days)
    forecast = np.convolve(case.values, weights, "valid")
    is_past = (forecast - case.limit) * np.sign(case.limit - case.values[0]) >= 0
    fires = np.convolve(is_past, np.ones(an_hour + 1), "valid") > an_hour
    return case.days[-len(fires) :][np.diff(fires.astype(int), prepend=0) > 0]


def figures(cases: list[Case], warned: list[np.ndarray]) -> str:
    """Warnings a series, and the share of first ones from half to twice as early as asked."""
    leads = [
        (reached_on(case) - days[0]) / case.warn_days if len(days) else 0.0
        for case, days in zip(cases, warned, strict=True)
        if reached_on(case) < np.inf
    ]
    timely = f"{np.mean([0.5 <= lead <= 2 for lead in leads]):.0%}" if leads else "-"
    return f"{np.mean([len(days) for days in warned]):.2f} | {timely}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    print("| Shape | Warnings | In time | Range holds | Line: warnings | Line: in time |")
    print("| --- " * 6 + "|")
    for shape in SHAPES:
        cases = [shape(np.random.default_rng(seed)) for seed in seeds]
        found = [np.array(list(warnings_of(case))).reshape(-1, 3) for case in cases]
        holds = [
            own[0, 1] <= reached_on(case) <= own[0, 2]
            for case, own in zip(cases, found, strict=True)
            if len(own) and reached_on(case) < np.inf
        ]
        ours = figures(cases, [own[:, 0] for own in found])
        line = figures(cases, list(map(line_warnings_of, cases)))
        held = f"{np.mean(holds):.0%}" if holds else "-"
        print(f"| {shape.__name__.replace('_', ' ')} | {ours} | {held} | {line} |", flush=True)


if __name__ == "__main__":
    main()
