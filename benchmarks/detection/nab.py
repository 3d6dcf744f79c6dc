"""Events on the Numenta Anomaly Benchmark's series, against its labelled windows."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from river.drift import ADWIN, PageHinkley

from benchmarks.detection.bench import Bench
from benchmarks.detection.peers import FOCUS, Watcher, from_river
from benchmarks.detection.table import Table, contest
from floc_stream import detect

EXACT = "The data are fixed, so the counts are exact."


@dataclass(frozen=True)
class Series:
    name: str
    times: np.ndarray
    values: np.ndarray
    windows: np.ndarray

    def score(self, alarms: np.ndarray) -> tuple[int, int]:
        """The windows that hold one of these times, and the times that lie in none."""
        inside = (self.windows[:, :1] <= alarms) & (alarms <= self.windows[:, 1:])
        return int(inside.any(axis=1).sum()), int((~inside.any(axis=0)).sum())


def real_tables(bench: Bench) -> Iterator[Table]:
    fleet = [series for series in _read(bench.data) if not series.name.startswith("art_")]
    detectors: dict[str, Callable[[Series], np.ndarray]] = {
        "Adaptive": _floc,
        "Classic": partial(_floc, method="classic"),
        "FOCuS, threshold 14": _focus,
        "ADWIN": partial(_river, ADWIN),
        "Page-Hinkley": partial(_river, PageHinkley),
    }
    scores = [
        np.sum([series.score(alarms(series)) for series in fleet], axis=0)
        for alarms in detectors.values()
    ]
    hits, outside = np.transpose(scores).tolist()
    table = Table(
        f"{len(fleet)} real series",
        "Default settings. FOCuS has none: it standardises by 200 records, and again after each "
        f"alarm. An event hits a window if its timestamp lies in it. {EXACT}",
        ["Detector", f"Windows hit, of {sum(len(s.windows) for s in fleet)}", "Events outside"],
    )
    for row in zip(detectors, contest(hits, lambda count: -count), contest(outside), strict=True):
        table.add(*row)
    table.add(
        "Adaptive's target",
        f"at least 20: {table.judge('windows hit', hits[0], low=20)}",
        f"at most 40: {table.judge('events outside', outside[0], high=40)}",
    )
    yield table


def season_tables(bench: Bench) -> Iterator[Table]:
    table = Table(
        "Daily cycles",
        f"Adaptive with `season=1d` and a warm-up of two days. {EXACT}",
        ["Series", "Windows hit", "Events outside", "Target", "Events with no season"],
    )
    for series in _read(bench.data):
        if series.name.startswith("art_daily_"):
            hits, outside = series.score(_floc(series, season="1d", warmup=576))
            if windows := len(series.windows):
                verdict = f"reported: {table.judge(series.name, hits, low=windows)}"
            else:
                verdict = f"quiet: {table.judge(series.name, outside, high=0)}"
            unaware = len(_floc(series, warmup=576))
            table.add(series.name, f"{hits} of {windows}", outside, verdict, unaware)
    yield table


def _read(data: Path | None) -> Iterator[Series]:
    assert data is not None
    labels = json.loads((data / "nab" / "windows.json").read_text())
    for name, windows in sorted(labels.items()):
        times, values = np.loadtxt(data / "nab" / name, str, delimiter=",", skiprows=1).T
        yield Series(
            name.removesuffix(".csv"),
            times.astype("datetime64[us]"),
            values.astype(float),
            np.array(windows, "datetime64[us]").reshape(-1, 2),
        )


def _floc(series: Series, **settings: Any) -> np.ndarray:
    events = detect(series.values, series.times, **settings)
    return np.array([event.timestamp.removesuffix("Z") for event in events], "datetime64[us]")


def _focus(series: Series) -> np.ndarray:
    places, start = [], 0
    while (place := Watcher(FOCUS, 14, 200).first_alarm(series.values[start:])) is not None:
        places.append(start + place)
        start += place + 1
    return series.times[places]


def _river(kind: type[ADWIN | PageHinkley], series: Series) -> np.ndarray:
    update = from_river(kind())
    return series.times[[update(value) for value in series.values.tolist()]]
