"""The sections of a state as earlier releases stored them. Nothing here may change."""

import numpy as np


def _fields(kind: str, *names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names]


CELLS_1 = 37
_LINE_1 = _fields("<f8", "weight", "mean_time", "spread", "level", "slope")
_HISTORY_1 = [
    ("older", _LINE_1),
    ("pushed", "<i8"),
    ("time", "<i8", CELLS_1),
    ("value", "<f8", CELLS_1),
]
_NOISE_1 = [
    *_fields("<f8", "sigma", "previous", "last_value", "resolution"),
    *_fields("<f4", "weight", "raw_correlation", "correlation_weight", "correlation"),
    *_fields("<f4", "last_error", "growth", "decay", "repeat_rate"),
    ("repeats", "<u2"),
]

CORE_1 = np.dtype(
    [
        ("line", _LINE_1),
        ("history", _HISTORY_1),
        ("origin", "<f8"),
        *_fields("<i8", "clock", "doubted_time"),
        ("last_count", "<f8"),
        ("alarm_time", "<i8"),
        ("noise", _NOISE_1),
        *_fields("<u4", "seen", "waited"),
        *_fields("<f4", "statistic", "threshold"),
        ("mode", "u1"),
        *_fields("?", "has_changed", "has_count", "in_doubt"),
        ("far_run", "i1"),
        *_fields("u1", "suspects", "weak_looks", "patience"),
    ]
)
CORE_2 = np.dtype(
    [
        ("line", _LINE_1),
        ("history", _HISTORY_1),
        ("origin", "<f8"),
        *_fields("<i8", "clock", "doubted_time", "alarm_time"),
        ("noise", _NOISE_1),
        *_fields("<u4", "seen", "waited"),
        ("skipped", "<u2"),
        *_fields("<f4", "statistic", "threshold"),
        ("mode", "u1"),
        *_fields("?", "has_changed", "in_doubt"),
        ("far_run", "i1"),
        *_fields("u1", "suspects", "weak_looks", "patience"),
    ]
)

BIN_FIELDS = (
    *("old_sum", "middle_sum", "new_sum"),
    *("old_weighted", "middle_weighted", "new_weighted"),
)
SCALE_1 = np.dtype([("filled", "<u4"), *_fields("<f4", *BIN_FIELDS, "dispersion"), ("past", "<u2")])

CYCLE_1 = np.dtype(
    {"names": ["coarseness", "is_known"], "formats": ["<f8", "<i8"], "offsets": [32, 88]}
)
SEGMENT_1 = np.dtype({"names": ["line"], "formats": [_LINE_1], "itemsize": 56})

# The section "story": a series' last change and its open change.
STORY_1 = np.dtype(
    [
        *_fields("<i8", "open_time", "open_index"),
        ("open_size", "<f4"),
        ("open_kind", "u1"),
        *_fields("<i8", "onset_time", "onset_index"),
        ("level", "<f8"),
        *_fields("<f4", "slope", "size"),
        *_fields("u1", "kind", "reason"),
    ]
)

# The section "ladder": what is ordinary on each scale. Its fields call a scale a "rung".
RUNG_WIDTHS_1 = (3, 9, 27, 81, 243, 729)
_RUNG_1 = np.dtype(
    {
        "names": ["spread", "age", "precedents"],
        # Each precedent is the upper 16 bits of a float32. The largest comes first.
        "formats": ["<f4", "u1", ("<u2", 3)],
        "offsets": [56, 60, 63],
        "itemsize": 72,
    }
)
LADDER_1 = np.dtype(
    {
        "names": ["rungs", "recent"],
        "formats": [(_RUNG_1, len(RUNG_WIDTHS_1)), "<f4"],
        "offsets": [0, 472],
    }
)

# The section "signs": the anomaly checks for spikes, changes of noise and stuck values.
_EVENT_1 = [*_fields("<i8", "time", "index"), ("size", "<f8")]
_EXCURSION_1 = [
    ("event", _EVENT_1),
    *_fields("<f8", "level", "slope"),
    ("change_index", "<i8"),
    ("back", "u1"),
]
_SPIKES_1 = [
    ("excursions", _EXCURSION_1, (2,)),
    ("precedents", "<f4", (2, 2, 3)),  # For single records and pairs; for falls and rises.
    ("peaks", "<f4", (2, 2)),
    ("quiet", "u1", (2, 2)),
    ("extremes", "<f8", (2, 5)),
    ("far_shares", "<f4", (2,)),
    *_fields("<f8", "scale", "swing"),
    ("returning", "i1"),
]
_SPREAD_1 = [
    ("event", _EVENT_1),
    ("total", "<f8"),
    ("blocks", "<f4", (4,)),
    *_fields("<f4", "level", "scatter"),
    ("precedents", "<f4", (3,)),
    ("peak", "<f4"),
    ("age", "<u2"),
    *_fields("u1", "held", "settling", "repeats"),
]
_REPEATS_1 = [
    ("event", _EVENT_1),
    ("pauses", [("start", "<i8"), ("length", "<f4")], (4,)),
    ("value", "<f8"),
    ("start", "<i8"),
    *_fields("<u4", "run", "runs"),
    *_fields("<f4", "records", "squares"),
]
SIGNS_1 = np.dtype(
    [
        ("spike", _SPIKES_1),
        ("spread", _SPREAD_1),
        ("stuck", _REPEATS_1),
        ("residual", "<f8"),
        *_fields("<i8", "time", "first_clock", "block_clock", "count"),
        ("is_rate", "?"),
    ]
)

# The section "checks": the same three checks, and the previous record.
_MEMORIES_1 = (
    [
        *_fields("<f4", "excess", "habit"),
        *_fields("<u2", "above", "peak"),
        ("precedents", "<u2", 3),
    ],
    (2,),
)
_EVENT_2 = [*_fields("<i8", "time", "index"), ("size", "<f4")]
_EXCURSION_2 = [
    ("event", _EVENT_2),
    ("level", "<f8"),
    ("slope", "<f4"),
    ("change_index", "<i8"),
    ("back", "u1"),
]
_SPIKES_2 = [
    ("excursions", _EXCURSION_2, (2,)),
    ("memories", *_MEMORIES_1),
    *_fields("<f4", "step_sigma", "swing"),
    ("returning", "i1"),
]
_SPREAD_2 = [
    ("event", _EVENT_2),
    ("memories", *_MEMORIES_1),
    ("block_clock", "<i8"),
    ("total", "<f4"),
    ("blocks", "<f4", (4,)),
    *_fields("<f4", "level", "clip"),
    ("age", "<u2"),
    *_fields("u1", "held", "settling", "repeats"),
]
CHECKS_1 = np.dtype(
    [
        ("spike", _SPIKES_2),
        ("spread", _SPREAD_2),
        ("stuck", [("event", _EVENT_2), *_REPEATS_1[1:]]),
        (
            "previous",
            [
                *_fields("<f8", "reading", "cyclic"),
                *_fields("<i8", "clock", "number"),
                ("is_rate", "?"),
            ],
        ),
    ]
)

# Version 1 of "calendar" begins with two profiles, each with four bytes that version 2 lacks.
CALENDAR_1_SIZE = 194
CALENDAR_1_DROPPED = [*range(48, 52), *range(122, 126)]
