"""Converts detector states that were stored in any earlier format to the current one.

Every function works on many states at once, one in each row. old_formats.py has the dtypes of the
earlier sections.
"""

from collections.abc import Callable

import numpy as np

from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.forecast.cycles.learning import LARGEST_USUAL
from floc_stream.detection.adaptive.forecast.cycles.segments import ORDINARY
from floc_stream.detection.adaptive.history import SINGLES, UNWRITTEN
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE
from floc_stream.detection.followed import CHART_POINTS, FOLLOWED, MOST_FOLLOWED
from floc_stream.engine import old_formats as old
from floc_stream.engine.sections import (
    ENTRY,
    SECTION_FORMATS,
    Contents,
    SectionFormat,
    bytes_of,
    contents_of,
    table_size,
)
from floc_stream.engine.state import DamagedStateError, NewerFormatError
from floc_stream.kinds import SPIKE

# The most bins that a migrated scale is credited with having learnt from: enough to be used, and
# few enough to be corrected quickly.
_LEARNT_BINS = 40
# A season that was in use in version 1 was learnt from two periods, and has been used since.
_PROVEN_PERIODS = 3
_SLOPE_HELD = 300  # Records for which earlier releases extrapolated the line that a spike left.


def open_states(
    version: int, bodies: np.ndarray, state_dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Decode stored states, migrating any older sections.

    `bodies` holds the bytes after each header. All share one version and one table of sections.
    Returns a row of bytes in `state_dtype` for each, and a row of FOLLOWED, of which blanks are
    to be ignored.
    """
    if version == 1:
        start, contents = 0, _contents_in_version_1(state_dtype, bodies.shape[1])
    else:
        start = table_size(bodies[0].tobytes())
        contents = _decode_table(bodies[0, :start].tobytes(), start)
    _check_size("the state", bodies.shape[1], start + sum(size for _, size in contents))

    rows = np.zeros((len(bodies), state_dtype.itemsize), np.uint8)
    states, current_sizes = np.ndarray(len(rows), state_dtype, rows), dict(contents_of(state_dtype))
    followed = np.zeros((len(rows), 0), FOLLOWED)
    for section_format, size in contents:
        section, start = bodies[:, start : start + size], start + size
        name = section_format.section
        if section_format in MIGRATIONS:
            open_spikes = MIGRATIONS[section_format](np.ascontiguousarray(section), states)
            followed = followed if open_spikes is None else open_spikes
        elif name == "followed":
            followed = _view_followed(section)
        elif section_format in current_sizes:  # A section that these settings lack is skipped.
            _check_size(f"its section {name}", size, current_sizes[section_format])
            rows[:, bytes_of(state_dtype, name)] = section
    if version < 3 and "core" in (state_dtype.names or ()):
        _guess_range(states, followed)
    if version < 4 and "core" in (state_dtype.names or ()):
        _guess_removed(states)
    return rows, followed


def _view_followed(section: np.ndarray) -> np.ndarray:
    count = min(section.shape[1] // FOLLOWED.itemsize, MOST_FOLLOWED)
    _check_size("its section followed", section.shape[1], count * FOLLOWED.itemsize)
    followed = np.ascontiguousarray(section).view(FOLLOWED)
    if (followed["points"] > CHART_POINTS).any():
        raise DamagedStateError("its section followed has too many points")
    return followed


def _decode_table(table: bytes, size: int) -> Contents:
    _check_size("its list of sections", len(table), size)
    entries = np.frombuffer(table[1:], ENTRY).tolist()
    if any(code >= len(SECTION_FORMATS) for code, _ in entries):
        raise NewerFormatError(None)
    return [(SECTION_FORMATS[code], size) for code, size in entries]


def _check_size(what: str, size: int, wanted: int) -> None:
    if size != wanted:
        raise DamagedStateError(f"{what} should have {wanted} bytes after the header, not {size}")


def _contents_in_version_1(state_dtype: np.dtype, length: int) -> Contents:
    """Infer the sections of a version 1 state, which has no table of them.

    They follow from the settings, and the header's `shape` has shown that those are the same.
    """
    if "fit" in (state_dtype.names or ()):
        return [(SectionFormat(name, 1), state_dtype[name].itemsize) for name in ("fit", "bins")]
    sizes = {"core": old.CORE_1.itemsize, "scales": 0}
    if state_dtype["day"].itemsize and not state_dtype["week"].itemsize:  # A named season.
        sizes["cycle"] = old.CYCLE_1.itemsize
        sizes["slots"] = state_dtype["day"].shape[0] * old.SEGMENT_1.itemsize
    scales = max(round((length - sum(sizes.values())) / old.SCALE_1.itemsize), 1)
    sizes["scales"] = scales * old.SCALE_1.itemsize
    return [(SectionFormat(name, 1), size) for name, size in sizes.items()]


def _view(section: np.ndarray, dtype: np.dtype) -> np.ndarray:
    _check_size("a section", section.shape[1], dtype.itemsize)
    return section.view(dtype)[:, 0]


def _copy_fields(source: np.ndarray, target: np.ndarray) -> None:
    """Copy every field that has the same name and shape in both, clipping to fit a float32."""
    for name in set(source.dtype.names or ()) & set(target.dtype.names or ()):
        if source[name].dtype.names:
            _copy_fields(source[name], target[name])
        elif source[name].shape == target[name].shape:
            is_narrowed = source[name].dtype == np.float64 and target[name].dtype == np.float32
            bound = LARGEST_SINGLE
            target[name] = source[name].clip(-bound, bound) if is_narrowed else source[name]


def _from_core_1(section: np.ndarray, states: np.ndarray) -> None:
    """Version 1 of the core also holds the fields of the counter section."""
    core = _view(section, old.CORE_1)
    _copy_core(core, states)
    states["counter"]["last_count"] = core["last_count"]
    states["counter"]["readings"] = core["has_count"]


def _from_core_2(section: np.ndarray, states: np.ndarray) -> None:
    _copy_core(_view(section, old.CORE_2), states)


def _from_core_3(section: np.ndarray, states: np.ndarray) -> None:
    """Version 4 only adds `history.removed` at the end."""
    place = bytes_of(states.dtype, "core")
    stop = place.stop - states["core"]["history"]["removed"][0].nbytes
    _check_size("its section core", section.shape[1], stop - place.start)
    states.view(np.uint8).reshape(len(states), -1)[:, place.start : stop] = section


def _from_calendar_1(section: np.ndarray, states: np.ndarray) -> None:
    _check_size("its section calendar", section.shape[1], old.CALENDAR_1_SIZE)
    kept = np.delete(section, old.CALENDAR_1_DROPPED, axis=1)
    states["calendar"] = _view(np.ascontiguousarray(kept), states.dtype["calendar"])


def _from_heartbeat_1(section: np.ndarray, states: np.ndarray) -> None:
    """Its last byte said whether a silence was told, which reads as a count of one milestone."""
    if "heartbeat" in (states.dtype.names or ()):
        states["heartbeat"] = _view(section, states.dtype["heartbeat"])


def _copy_core(source: np.ndarray, states: np.ndarray) -> None:
    """Spread a core of version 1 or 2 over the core, band and alarm sections.

    Its history lacks the oldest cells, and it holds the pending alarm among its own fields.
    """
    core, alarm, band, noise = states["core"], states["alarm"], states["band"], source["noise"]
    _copy_fields(source, core)
    for name in ("time", "value"):
        core["history"][name][:, : old.CELLS_1] = source["history"][name]
    core["history"]["time"][:, old.CELLS_1 :] = UNWRITTEN

    pushed, rows = source["history"]["pushed"], np.arange(len(states))
    ages = np.minimum(pushed, SINGLES) - 1
    times = source["history"]["time"]
    span = times[rows, (pushed - 1) % SINGLES] - times[rows, (pushed - 1 - ages) % SINGLES]
    core["interval"] = (span + 1) / 1e6 / np.maximum(ages, 1)
    band["sigma"] = noise["sigma"] / np.sqrt(1 - noise["correlation"].astype(float) ** 2)
    band["errors"] = noise["weight"].clip(0, 500)

    _copy_fields(source, alarm)
    alarm["time"], alarm["lowest"], alarm["highest"] = source["alarm_time"], -np.inf, np.inf
    line, recent = source["line"], source["history"]["value"][:, :SINGLES]
    expected = line["level"][:, None] + line["slope"][:, None] * (
        times[:, :SINGLES] - line["mean_time"][:, None]
    )
    alarm["direction"] = np.where((recent - expected).sum(axis=1) > 0, 1, -1)


def _from_scales_1(section: np.ndarray, states: np.ndarray) -> None:
    """Copy the scales' bins, if the state has the default bin sizes.

    With other bin sizes, the current scales also include the standard sizes, so the stored bins
    cannot be matched to them. They are left empty, and fill again within three bins.
    """
    scales, count = states["scales"], section.shape[1] // old.SCALE_1.itemsize
    _check_size("its section scales", section.shape[1], count * old.SCALE_1.itemsize)
    if count == len(tuned.SCALES) - 1 == scales.shape[1] - 1:
        _copy_fields(section.view(old.SCALE_1), scales[:, :count])
    scales["weight"] = 1.0
    scales["bins"] = np.minimum(states["core"]["line"]["weight"] // 18, _LEARNT_BINS)[:, None]


def _from_story_1(section: np.ndarray, states: np.ndarray) -> None:
    """The stored section "story" holds fields of the section "changes"."""
    _copy_fields(_view(section, old.STORY_1), states["changes"])


def _from_ladder_1(section: np.ndarray, states: np.ndarray) -> None:
    """Fill each scale's memories from the nearest scale of the stored section "ladder".

    The stored spread, less what noise explains, becomes the excess in both directions.
    """
    ladder, scales = _view(section, old.LADDER_1), states["scales"]
    nearest = np.linspace(0, len(tuned.SCALES) - 1, scales.shape[1]).round().astype(int)
    old_scales, widths = ladder["rungs"][:, nearest], np.array(old.RUNG_WIDTHS_1)[nearest]
    noise_spread = 2 * states["band"]["sigma"][:, None] / np.sqrt(widths)
    precedents = (old_scales["precedents"].astype(np.uint32) << 16).view(np.float32)
    for side in (judge.FALLS, judge.RISES):
        memories = scales["memories"][:, :, side]
        memories["excess"] = (old_scales["spread"] - noise_spread).clip(0)
        _copy_precedents(precedents, 1.5 * noise_spread, memories)
    states["changes"]["line_error"] = ladder["recent"] / 2
    states["core"]["restless"] = (old_scales["spread"] > noise_spread).any(axis=1)


def _copy_precedents(sizes: np.ndarray, min_size: np.ndarray, memories: np.ndarray) -> None:
    """Encode the precedents that exceed `min_size` into `memories`.

    In the stored format, three such episodes make a habit. That habit is kept until the judge has
    seen how often they come.
    """
    is_far = sizes > min_size[..., None]
    codes = judge.CODE_OF_ONE + judge.CODES_AN_OCTAVE * np.log2(sizes.clip(1e-37, LARGEST_SINGLE))
    memories["precedents"] = np.where(is_far, codes, 0)
    memories["habit"] = is_far.all(axis=-1)


def _from_signs_1(section: np.ndarray, states: np.ndarray) -> np.ndarray | None:
    """The stored section "signs" holds the checks for spikes, noise and stuck values."""
    if "previous" not in (states.dtype.names or ()):  # These settings have none of them.
        return None
    old_checks, previous, core = _view(section, old.SIGNS_1), states["previous"], states["core"]
    _copy_fields(old_checks, states)
    previous["number"], previous["is_rate"] = old_checks["count"], old_checks["is_rate"]
    previous["reading"], previous["clock"] = core["noise"]["last_value"], core["clock"]
    previous["cyclic"] = states["calendar"]["offset"] + states["calendar"]["value"]
    states["spread"]["block_clock"], states["spread"]["clip"] = (
        old_checks["block_clock"],
        LARGEST_SINGLE,
    )
    states["spike"]["step_sigma"] = (np.sqrt(2) * core["noise"]["sigma"]).clip(0, LARGEST_SINGLE)
    min_size = 2 * tuned.BAND_SIGMAS * states["band"]["sigma"][:, None]
    for memories in (states["band"]["memories"], states["spike"]["memories"]):
        _copy_precedents(old_checks["spike"]["precedents"][:, 0], min_size, memories)
    return _open_spikes(old_checks["spike"]["excursions"], states)


def _from_checks_1(section: np.ndarray, states: np.ndarray) -> np.ndarray:
    old_checks = _view(section, old.CHECKS_1)
    _copy_fields(old_checks, states)
    return _open_spikes(old_checks["spike"]["excursions"], states)


def _open_spikes(excursions: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The spikes that await their endings, as followed changes. The lasting one is the older."""
    followed, excursions = np.zeros(excursions.shape, FOLLOWED), excursions[:, ::-1]
    is_open = excursions["event"]["size"] != 0
    spikes, owners = excursions[is_open], states[np.nonzero(is_open)[0]]
    changes, event, core = followed[is_open], spikes["event"], owners["core"]
    _copy_fields(event, changes)
    age = (core["doubted_time"] - event["time"]).clip(0)
    changes["type"], changes["direction"] = SPIKE, np.sign(event["size"])
    changes["onset_index"], changes["onset_clock"] = event["index"], core["clock"] - age
    changes["records"] = changes["grew_records"] = 1 + age / (1e6 * core["interval"] + 1)
    changes["level"], changes["gain"] = spikes["level"] + owners["calendar"]["offset"], 1.0
    changes["slope"] = spikes["slope"] / 1e6 * (changes["records"] < _SLOPE_HELD)
    changes["peak"] = changes["grown_to"] = abs(event["size"])
    # The score was not stored, so it is taken as the least that is published by default.
    changes["ratio"], changes["ordinary"] = 2.0, changes["peak"] / 2
    changes["reach"] = tuned.BAND_SIGMAS * owners["band"]["sigma"][:, None]
    changes["grew_clock"], changes["latest_time"] = core["clock"], core["doubted_time"]
    changes["is_told"], changes["most_trend"] = True, np.inf
    changes["latest_value"] = changes["latest_expected"] = np.nan
    followed[is_open] = changes
    return followed


def _guess_removed(states: np.ndarray) -> None:
    """States before version 4 lack the cycle's part of each cell, so it is taken as it is now."""
    calendar = states["calendar"]
    states["core"]["history"]["removed"] = (calendar["offset"] + calendar["value"])[:, None]


def _guess_range(states: np.ndarray, followed: np.ndarray) -> None:
    """Estimate the range of a series' readings, which states before version 3 lack.

    The recent history and the levels that open spikes left, widened
    by the noise and by the cycles' heights, bound it.
    """
    core, calendar = states["core"], states["calendar"]
    history = core["history"]
    is_written = np.arange(SINGLES) < history["pushed"][:, None]
    levels = np.c_[core["line"]["level"], history["value"][:, :SINGLES] * is_written]
    levels += (core["origin"] + calendar["offset"])[:, None]
    levels = np.c_[levels, np.where(followed["direction"], followed["level"], levels[:, :1])]
    margin = 4 * core["noise"]["sigma"]
    for profile in (calendar["day"], calendar["week"]):
        margin += LARGEST_USUAL * profile["unit"].astype(float) * profile["in_use"]
    core["lowest"], core["highest"] = levels.min(axis=1) - margin, levels.max(axis=1) + margin
    core["has_range"] = history["pushed"] >= SINGLES


def _from_cycle_1(section: np.ndarray, states: np.ndarray) -> None:
    cycle, calendar = section.view(old.CYCLE_1)[:, 0], states["calendar"]
    calendar["day"]["in_use"] = cycle["is_known"]
    calendar["coarseness"] = cycle["coarseness"].clip(0, 1e30)


def _from_segments_1(section: np.ndarray, states: np.ndarray) -> None:
    """Reduce each segment's stored line to one value. Its neighbours' values give the slope."""
    for lines, state in zip(
        section.view(old.SEGMENT_1)["line"], states.view(np.recarray), strict=True
    ):
        (known,) = np.nonzero(lines["weight"])
        calendar, core, count = state.calendar, state.core, len(lines)
        # A season that was still being learnt counts as one period, if it covers the whole cycle.
        widest_gap = np.diff(known, append=known[:1] + count).max(initial=0)
        if not calendar.day.in_use and not 0 < widest_gap <= count // 8:
            continue
        calendar.centre = lines["mean_time"][known].mean()
        positions, levels = known + lines["mean_time"][known], lines["level"][known]
        usual = np.interp(np.arange(count) + calendar.centre, positions, levels, period=count)
        middle = np.median(usual)
        unit = np.abs(usual - middle).max() / LARGEST_USUAL or 1.0
        state.day["usual"], calendar.day.unit = np.round((usual - middle) / unit), min(unit, 1e30)
        state.day["marks"][known] = ORDINARY
        calendar.day.level, calendar.day.closed, calendar.day.periods = middle, 2, 1
        if calendar.day.in_use:
            line = core.line
            calendar.offset, calendar.day.periods = middle, _PROVEN_PERIODS
            calendar.day.level += (
                core.origin + line.level + line.slope * (core.clock - line.mean_time)
            )


MIGRATIONS: dict[SectionFormat, Callable[[np.ndarray, np.ndarray], np.ndarray | None]] = {
    SectionFormat("core", 1): _from_core_1,
    SectionFormat("core", 2): _from_core_2,
    SectionFormat("core", 3): _from_core_3,
    SectionFormat("calendar", 1): _from_calendar_1,
    SectionFormat("heartbeat", 1): _from_heartbeat_1,
    SectionFormat("scales", 1): _from_scales_1,
    SectionFormat("story", 1): _from_story_1,
    SectionFormat("ladder", 1): _from_ladder_1,
    SectionFormat("signs", 1): _from_signs_1,
    SectionFormat("checks", 1): _from_checks_1,
    SectionFormat("cycle", 1): _from_cycle_1,
    SectionFormat("slots", 1): _from_segments_1,
}
"""Each function writes an old section's bytes into current states. They run in stored order.

One that held open spikes returns them.
"""
