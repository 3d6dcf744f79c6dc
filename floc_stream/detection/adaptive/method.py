"""The adaptive method behind the Method interface."""

import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.detection.adaptive import angles, expectation, in_context, kernel, sketch, tuned
from floc_stream.detection.adaptive.checks import runner as checks
from floc_stream.detection.adaptive.checks.floc.changes import FIRST_WATCHED
from floc_stream.detection.adaptive.forecast.cycles.calendar import (
    DAY,
    DAY_SEGMENTS,
    WEEK_SEGMENTS,
    named_segments,
)
from floc_stream.detection.adaptive.forecast.cycles.segments import SEGMENT
from floc_stream.detection.adaptive.forecast.noise import marginal_sigma
from floc_stream.detection.adaptive.history import WIDTH_BEFORE_STRETCH
from floc_stream.detection.adaptive.limit import watch as limit
from floc_stream.detection.adaptive.numeric import from_bfloat16
from floc_stream.detection.adaptive.state import (
    ALARMED,
    PARAMETERS,
    SCALE,
    SCALE_RULE,
    SERIES,
    STARTING,
)
from floc_stream.detection.adaptive.threshold import (
    clip_for,
    clipped_moments,
    threshold_for,
    weight_of,
)
from floc_stream.detection.followed import FOLLOW_UPS, FOLLOWED, FollowedStore
from floc_stream.detection.method import (
    ALARM,
    DECIDING,
    EXPECTATION,
    MONITORING,
    NO_CONTEXTS,
    NO_TRACE,
    PHASE_NAMES,
    REASONS,
    SUPPRESSED,
    TRACE,
    WANTED,
    WARMING_UP,
    Status,
    Suppressed,
)
from floc_stream.detection.settings import DetectorSettings
from floc_stream.kinds import KIND_NAMES, LIMIT

_BLOCK_RECORDS = 18
_ALARMS_AT_ONCE, _FOLLOW_UPS_AT_ONCE, _SUPPRESSED_AT_ONCE = 64, 64, 512
_QUARTER_HOUR = 900_000_000


class Adaptive:
    """Watch binned sums of the standardised prediction errors of a line that keeps learning."""

    def __init__(self, settings: DetectorSettings, has_context: bool = False) -> None:
        jump_bins, kink_bins = settings.bin_sizes
        sizes = sorted({*jump_bins, *kink_bins})
        wait = max(tuned.MAX_WAIT, sizes[-1])
        self.threshold = threshold_for(
            settings.target_arl, jump_bins, kink_bins, settings.confidence, wait
        )
        clip = clip_for(self.threshold, sizes[-1])
        self._warmup, self._blind = settings.warmup_records, settings.warmup or FIRST_WATCHED
        named = round((settings.named_season or 0) * 1e6)
        self._is_season_named = bool(named)
        self._own_followed = FollowedStore()
        self._turn, self._min_ratio = settings.wraps_at, settings.min_ratio
        self._zone = ZoneInfo(settings.timezone)
        self._rules = scale_rules(jump_bins, kink_bins)
        day, week = (
            (DAY_SEGMENTS, WEEK_SEGMENTS)
            if settings.season is None
            else (named and named_segments(named), 0)
        )
        variance = clipped_moments(clip)[0]
        kinds = [KIND_NAMES.index(name) for name in settings.wanted_kinds]
        self._warns = LIMIT in kinds
        parameters = {
            "warmup": self._warmup,
            "blind": self._blind,
            "is_warmup_given": settings.warmup is not None,
            "threshold": self.threshold,
            "clip": clip,
            "unclip": 1 / math.sqrt(variance),
            "unclip_squared": 1 / variance,
            "memory": max(tuned.LINE_MEMORY, self._warmup, 100 * sizes[-1]),
            # The history has to reach back past the widest window and the wait that follows it.
            "stretch": max(3, math.ceil(sizes[-1] / (1.2 * WIDTH_BEFORE_STRETCH))),
            "confidence": settings.confidence,
            "max_wait": wait,
            "min_jump": settings.min_jump,
            "min_kink": settings.min_kink / 1e6,
            "min_change": settings.min_change,
            "direction": {"up": 1, "down": -1, "both": 0}[settings.direction],
            "min_ratio": settings.min_ratio,
            "habits": settings.habits,
            "segment_rate": day / (named or DAY),
            "day_segments": day,
            "week_segments": week,
            "is_season_named": bool(named),
            "jumps": bool(jump_bins),
            "kinks": bool(kink_bins),
            "kinds": sum(1 << kind for kind in kinds),
            "has_checks": any(check.KIND in kinds for check in checks.CHECKS),
            "counter": bool(settings.counter),
            "is_gauge": settings.is_gauge,
            "wraps_at": settings.wraps_at or 0.0,
            "limit": settings.limit or 0.0,
            "warn_before": settings.warn_before if self._warns else 0.0,
        }
        self._parameters = np.zeros(1, PARAMETERS)
        for name, value in parameters.items():
            self._parameters[name] = value

        self.state_dtype = np.dtype(
            [
                *_fields_of(SERIES),
                ("scales", SCALE, (len(self._rules),)),
                ("day", SEGMENT, (day,)),
                ("week", SEGMENT, (week,)),
                *(_fields_of(checks.SECTIONS) if parameters["has_checks"] else []),
                *[(in_context.SECTION, in_context.IN_CONTEXT)] * has_context,
                *[(angles.SECTION, angles.ANGLE)] * bool(settings.wraps_at),
                *(_fields_of(limit.SECTIONS) if self._warns else []),
            ]
        )
        self.shape = f"adaptive bins={sizes} counter={bool(settings.counter)}"
        if settings.wraps_at:
            self.shape += f" wraps_at={settings.wraps_at}"
        if named:
            self.shape += f" season={named} zone={settings.timezone}"
        elif not day:
            self.shape += " season=none"

    def advance(
        self,
        states: np.ndarray,
        steps: np.ndarray,
        trace: np.ndarray = NO_TRACE,
        suppressed: list[np.ndarray] | None = None,
        followed: FollowedStore | None = None,
        follow_ups: list[np.ndarray] | None = None,
        contexts: np.ndarray = NO_CONTEXTS,
    ) -> np.ndarray:
        local_times, views = _local_times(steps["time"], self._zone), _views(states)
        found: list[np.ndarray] = []
        if self._warns and not len(trace):
            trace = np.empty(len(steps), TRACE)
        done, store = 0, self._own_followed if followed is None else followed
        starts = angles.starts_at(states, steps, self._turn) if self._turn else None
        while not found or done < len(steps):
            alarms, suppressed_rows = (
                np.empty(_ALARMS_AT_ONCE, ALARM),
                np.empty(_SUPPRESSED_AT_ONCE, SUPPRESSED),
            )
            following = store.for_kernel(_FOLLOW_UPS_AT_ONCE)
            count, suppressions, done = kernel.advance(
                self._parameters,
                self._rules,
                views,
                following,
                steps,
                contexts,
                local_times,
                trace,
                alarms,
                suppressed_rows,
                done,
            )
            told = following.follow_ups[: following.counts[FOLLOW_UPS]]
            if self._turn and starts is not None:
                angles.wrap_alarms(alarms[:count], starts[alarms["step"][:count]], self._turn)
                angles.wrap_changes(told, starts[told["link"]], self._turn)
            found.append(alarms[:count])
            if suppressions and suppressed is not None:
                suppressed.append(suppressed_rows[:suppressions].copy())
            if len(told) and follow_ups is not None:
                follow_ups.append(told)
        if self._turn and starts is not None and len(trace):
            angles.wrap_expectations(trace, starts, self._turn)
        if self._warns:
            self._watch_limits(states, steps, contexts, trace, found, follow_ups)
        return found[0] if len(found) == 1 else np.concatenate(found)

    def _watch_limits(
        self,
        states: np.ndarray,
        steps: np.ndarray,
        contexts: np.ndarray,
        trace: np.ndarray,
        found: list[np.ndarray],
        follow_ups: list[np.ndarray] | None,
    ) -> None:
        """Merge the limit's alarms and follow-ups into the detector's, in the steps' order."""
        assert states.dtype.fields
        start = states.dtype.fields[limit.SECTION][1]
        sections = np.ndarray(len(states), limit.SECTIONS, states, start, states.strides)
        done, follow_ups = 0, [] if follow_ups is None else follow_ups
        while done < len(steps):
            alarms, news = np.zeros(_ALARMS_AT_ONCE, ALARM), np.zeros(_FOLLOW_UPS_AT_ONCE, FOLLOWED)
            count, told, done = limit.advance(
                self._parameters, sections, steps, contexts, trace, alarms, news, done
            )
            found += [alarms[:count]] * bool(count)
            follow_ups += [news[:told]] * bool(told)
        for arrays, step in ((found, "step"), (follow_ups, "link")):
            if len(arrays) > 1:
                merged = np.concatenate(arrays)
                arrays[:] = [merged[merged[step].argsort(kind="stable")]]

    def expectations(self, states: np.ndarray) -> np.ndarray:
        rows = np.empty(len(states), EXPECTATION)
        expectation.of_latest(self._parameters, _views(states).series.copy(), rows)
        if self._turn:
            angles.wrap_expectations(rows, angles.starts_of(states, self._turn), self._turn)
        return rows

    def sketch(self, states: np.ndarray, slot: int, time: int, alarm: np.ndarray) -> None:
        sketch.draw_now(self._parameters, _views(states).series, slot, time, alarm)
        if self._turn:
            angles.wrap_sketches(alarm, angles.starts_of(states[[slot]], self._turn), self._turn)

    def restate(self, states: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray:
        if self._turn:
            angles.wrap_changes(changes, angles.starts_of(states[[slot]], self._turn), self._turn)
        return changes

    def phases(self, states: np.ndarray) -> np.ndarray:
        core = states["core"]
        is_warming = (core["seen"] < self._blind) | (core["mode"] == STARTING)
        at_work = np.where(core["mode"] == ALARMED, DECIDING, MONITORING)
        return np.where(is_warming, WARMING_UP, at_work)

    def unwatched(self, states: np.ndarray, slots: np.ndarray, records: np.ndarray) -> np.ndarray:
        is_learning_season = self._is_season_named & ~states["calendar"]["day"]["in_use"][slots]
        return is_learning_season | (records < self._blind + tuned.HOLD)

    def status(self, states: np.ndarray, slot: int) -> Status:
        series = states.view(np.recarray)[slot]
        core, last, calendar = series.core, series.changes, series.calendar
        is_started, parameters = core.mode != STARTING, self._parameters.view(np.recarray)[0]
        cycles = {"season" if self._is_season_named else "day": calendar.day, "week": calendar.week}
        habit, suppressed = None, None
        narrowest = series.scales[0]
        if parameters.habits and is_started and narrowest.restless / 255 > tuned.RESTLESS:
            habit = float(parameters.min_ratio * from_bfloat16(narrowest.ordinary.max()))
        if last.reason != WANTED:
            kind, reason = KIND_NAMES[last.kind], REASONS[last.reason]
            size, onset = float(last["size"]), int(last.onset_time)
            suppressed = Suppressed(kind, size, onset, reason, float(last.score))
        threshold = (float(core.threshold) or self.threshold) * self._min_ratio / 2
        return Status(
            phase=PHASE_NAMES[self.phases(states[slot : slot + 1])[0]],
            warmup_seen=min(int(core.seen), self._warmup),
            warmup=self._warmup,
            noise=float(marginal_sigma(core.noise)) if is_started else None,
            statistic=float(core.statistic) if is_started else None,
            threshold=threshold if is_started else None,
            cycles=tuple(name for name, profile in cycles.items() if profile.in_use),
            counter=bool(series.counter.is_recognised),
            habit=habit,
            suppressed=suppressed,
        )


def _fields_of(dtype: np.dtype) -> list[tuple[str, np.dtype]]:
    return [(name, dtype[name]) for name in dtype.names or ()]


def scale_rules(jump_bins: tuple[int, ...], kink_bins: tuple[int, ...]) -> np.ndarray:
    """A SCALE_RULE for each bin size: the settings', and the standard ones the judge needs."""
    rules = np.zeros(len(sizes := sorted({*jump_bins, *kink_bins, *tuned.SCALES})), SCALE_RULE)
    for rule, size in zip(rules, sizes, strict=True):
        rule["size"], rule["share"], rule["block"] = size, 1 / size, max(_BLOCK_RECORDS // size, 1)
        rule["is_named"] = size in jump_bins or size in kink_bins
        if rule["is_named"]:
            rule["jumps"] = weight_of(size) * (size in jump_bins)
            rule["kinks"] = weight_of(size) * (size in kink_bins)
        else:
            rule["jumps"] = rule["kinks"] = tuned.UNNAMED_SIZE_WEIGHT
    return rules


def _views(states: np.ndarray) -> kernel.States:
    """Split the states into the kernel's views.

    numba would compile again for an empty array, so an absent section gets an unused stand-in.
    """
    series = np.ndarray(len(states), SERIES, states, strides=states.strides)
    stand_in = np.ndarray(
        (len(states), 2), SEGMENT, states, strides=(*states.strides, SEGMENT.itemsize)
    )
    day, week = (states[name] if states[name].size else stand_in for name in ("day", "week"))
    starts = {name: field[1] for name, field in (states.dtype.fields or {}).items()}
    sections, own = (
        np.ndarray(len(states), dtype, states, starts.get(first, 0), states.strides)
        for dtype, first in (
            (checks.SECTIONS, "previous"),
            (in_context.IN_CONTEXT, in_context.SECTION),
        )
    )
    return kernel.States(series, states["scales"], day, week, sections, own)


def _local_times(times: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """What the zone's clocks show. Every zone changes its offset on a quarter hour."""
    if zone.key == "UTC":
        return times.copy()
    quarters, quarter_indexes = np.unique(times // _QUARTER_HOUR, return_inverse=True)
    # Beyond these years, adding an offset could leave the range of datetime.
    seconds = np.clip(quarters * 900, -6e10, 2.5e11).tolist()
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    offsets = [(epoch + timedelta(seconds=s)).astimezone(zone).utcoffset() for s in seconds]
    return times + np.array(offsets, "timedelta64[us]").astype(np.int64)[quarter_indexes]
