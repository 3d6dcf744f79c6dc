"""Opening a detector's state that was stored in any earlier layout.

All of it works on many states at once, one a row. The old layouts here are frozen.
"""

from collections.abc import Callable

import numpy as np

from floc_stream.detection.adaptive.cycles.learning import LARGEST_USUAL
from floc_stream.detection.adaptive.cycles.slots import ORDINARY
from floc_stream.detection.adaptive.ladder.state import RUNGS
from floc_stream.engine.sections import ENTRY, LAYOUTS, Contents, Layout, contents_of, table_size
from floc_stream.engine.state import DamagedStateError, NewerFormatError

_LINE_1 = [(name, "<f8") for name in ("weight", "mean_time", "spread", "level", "slope")]
_CORE_1 = np.dtype(
    [
        ("line", _LINE_1),
        (
            "history",
            [("older", _LINE_1), ("pushed", "<i8"), ("time", "<i8", 37), ("value", "<f8", 37)],
        ),
        ("origin", "<f8"),
        ("clock", "<i8"),
        ("doubted_time", "<i8"),
        ("last_count", "<f8"),
        ("alarm_time", "<i8"),
        (
            "noise",
            [
                *((name, "<f8") for name in ("sigma", "previous", "last_value", "resolution")),
                *((name, "<f4") for name in ("weight", "raw_correlation", "correlation_weight")),
                *((name, "<f4") for name in ("correlation", "last_error", "growth", "decay")),
                ("repeat_rate", "<f4"),
                ("repeats", "<u2"),
            ],
        ),
        ("seen", "<u4"),
        ("waited", "<u4"),
        ("statistic", "<f4"),
        ("threshold", "<f4"),
        ("mode", "u1"),
        *((name, "?") for name in ("has_changed", "has_count", "in_doubt")),
        ("far_run", "i1"),
        *((name, "u1") for name in ("suspects", "weak_looks", "patience")),
    ]
)
_CYCLE_1 = np.dtype(
    {"names": ["coarseness", "is_known"], "formats": ["<f8", "<i8"], "offsets": [32, 88]}
)
_SLOT_1 = np.dtype({"names": ["line"], "formats": [_LINE_1], "itemsize": 56})
_PROVEN = 3  # Periods: a season that version 1 knew has been learnt from two, and used since.


def open_states(version: int, bodies: np.ndarray, state_dtype: np.dtype) -> np.ndarray:
    """`bodies` holds the bytes after each header. All have one version and one table."""
    if version == 1:
        start, contents = 0, _contents_in_version_1(state_dtype)
    else:
        start = table_size(bodies[0].tobytes())
        contents = _decode_table(bodies[0, :start].tobytes(), start)
    _check_size("the state", bodies.shape[1], start + sum(size for _, size in contents))

    states, current = np.zeros(len(bodies), state_dtype), dict(contents_of(state_dtype))
    for layout, size in contents:
        section, start = np.ascontiguousarray(bodies[:, start : start + size]), start + size
        if layout in MIGRATIONS:
            MIGRATIONS[layout](section, states)
        elif layout in current:  # Else only other settings need it.
            _check_size(f"its section {layout.section}", size, current[layout])
            own = states[layout.section]
            own[...] = section.view(own.dtype).reshape(own.shape) if size else own
    return states


def _decode_table(table: bytes, size: int) -> Contents:
    _check_size("its list of sections", len(table), size)
    entries = np.frombuffer(table[1:], ENTRY).tolist()
    if any(code >= len(LAYOUTS) for code, _ in entries):
        raise NewerFormatError(None)
    return [(LAYOUTS[code], size) for code, size in entries]


def _check_size(what: str, size: int, wanted: int) -> None:
    if size != wanted:
        raise DamagedStateError(f"{what} should have {wanted} bytes after the header, not {size}")


def _contents_in_version_1(state_dtype: np.dtype) -> Contents:
    """It had no table: the settings, which the header's shape vouches for, gave the layout."""
    if "fit" in (state_dtype.names or ()):
        return [(Layout(name, 1), state_dtype[name].itemsize) for name in ("fit", "bins")]
    sizes = {"core": _CORE_1.itemsize, "scales": state_dtype["scales"].itemsize}
    if state_dtype["day"].itemsize and not state_dtype["week"].itemsize:  # A named season.
        sizes |= {
            "cycle": _CYCLE_1.itemsize,
            "slots": state_dtype["day"].shape[0] * _SLOT_1.itemsize,
        }
    return [(Layout(name, 1), size) for name, size in sizes.items()]


def _from_core_1(section: np.ndarray, states: np.ndarray) -> None:
    """The counter has moved to a section of its own."""
    old = section.view(_CORE_1)[:, 0]
    for name in set(_CORE_1.names or ()) - {"last_count", "has_count"}:
        states["core"][name] = old[name]
    states["counter"]["last_count"] = old["last_count"]
    states["counter"]["readings"] = old["has_count"]
    states["ladder"]["restless_from"] = RUNGS  # An alarm that is being decided knows no habits.


def _from_cycle_1(section: np.ndarray, states: np.ndarray) -> None:
    old, calendar = section.view(_CYCLE_1)[:, 0], states["calendar"]
    calendar["day"]["in_use"] = old["is_known"]
    calendar["coarseness"] = old["coarseness"].clip(0, 1e30)


def _from_slots_1(section: np.ndarray, states: np.ndarray) -> None:
    """Each slot held a line of its own. Now it holds one value, and its neighbours give a slope."""
    for lines, state in zip(section.view(_SLOT_1)["line"], states.view(np.recarray), strict=True):
        (known,) = np.nonzero(lines["weight"])
        calendar, core, count = state.calendar, state.core, len(lines)
        # A season that was still being studied counts as a period, if it had gone right round.
        widest_gap = np.diff(known, append=known[:1] + count).max(initial=0)
        if not calendar.day.in_use and not 0 < widest_gap <= count // 8:
            continue
        calendar.centre = lines["mean_time"][known].mean()
        places, levels = known + lines["mean_time"][known], lines["level"][known]
        usual = np.interp(np.arange(count) + calendar.centre, places, levels, period=count)
        middle = np.median(usual)
        unit = np.abs(usual - middle).max() / LARGEST_USUAL or 1.0
        state.day["usual"], calendar.day.unit = np.round((usual - middle) / unit), min(unit, 1e30)
        state.day["marks"][known] = ORDINARY
        calendar.day.level, calendar.day.closed, calendar.day.periods = middle, 2, 1
        if calendar.day.in_use:
            line = core.line
            calendar.offset, calendar.day.periods = middle, _PROVEN
            calendar.day.level += (
                core.origin + line.level + line.slope * (core.clock - line.mean_time)
            )


MIGRATIONS: dict[Layout, Callable[[np.ndarray, np.ndarray], None]] = {
    Layout("core", 1): _from_core_1,
    Layout("cycle", 1): _from_cycle_1,
    Layout("slots", 1): _from_slots_1,
}
"""Each writes what a section's bytes held into today's states. They run in the stored order."""
