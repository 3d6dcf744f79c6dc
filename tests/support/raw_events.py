"""Seeded records that are no readings: orders, and the metrics of pods that are renamed."""

import json

import numpy as np

START = 1_767_225_600


def orders(minutes=300, french_until=250, seconds_a_minute=60, start=START):
    """Kafka keys and values, by time. Each has a key of its own, and no number."""
    random, number = np.random.default_rng(0), 0
    for minute in range(minutes):
        countries = ["DE"] * random.poisson(30) + ["FR"] * random.poisson(
            25 * (minute < french_until)
        )
        times = np.sort(minute + random.random(len(countries))) * seconds_a_minute
        for country, time in zip(random.permutation(countries), times, strict=True):
            number += 1
            order = {"order_id": f"o{number}", "timestamp": round(start + time, 3)}
            yield f"o{number}", json.dumps(order | {"country": country})


def pod_lines(hours=48, slow_from=None, seed=0):
    """Line protocol of ten pods. Every five hours they are replaced, one a minute."""
    random = np.random.default_rng(seed)
    for time in range(0, hours * 3600, 30):
        for place in range(10):
            release = max(time - 60 * place, 0) // (5 * 3600)
            name = "".join("bcdfghjklm"[int(digit)] for digit in f"{release:04}{place}")
            own = 1 + 0.03 * np.random.default_rng([seed, release, place]).normal()
            is_slow = slow_from is not None and release >= slow_from
            latency = own * random.lognormal(np.log(0.1), 0.2) * (3 if is_slow else 1)
            stamp = (START + time) * 10**9
            yield f"http,pod=cart-{name},service=cart latency={latency:.4f} {stamp}"
