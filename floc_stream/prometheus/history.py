"""A range of time, read in pages that fit the server's limits and our memory.

Times are microseconds since the epoch.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from floc_stream.engine.events import rfc3339
from floc_stream.engine.interleave import joined
from floc_stream.engine.naming import UNNAMED
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import shortened
from floc_stream.errors import FlocError, InputError
from floc_stream.prometheus.client import RETRIES, Client, TooLargeError
from floc_stream.prometheus.samples import Pages, is_selector
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.text import duration_text

_SECOND = 10**6
# No step is longer than the five minutes that Prometheus looks back for a sample.
_STEPS = tuple(seconds * _SECOND for seconds in (60, 120, 300))
_MOST_STEPS = 10_000  # In a page. Prometheus allows 11,000.
# The steps in the first page, and the most in a page that follows an empty one, which gives no
# measure of how dense the samples are.
_FIRST_STEPS, _MOST_STEPS_AFTER_EMPTY = 8, 1000
_PAGE_SAMPLES = 1_000_000  # The number of samples that a page aims at.
# A selector with more samples than this in its whole range is read at a step, unless raw samples
# are asked for.
_MOST_RAW_SAMPLES = 20_000_000


@dataclass(frozen=True)
class Range:
    start: int
    end: int
    longest_step: int | None = None
    """The longest step that suits the rollups, if there are any. 0 asks for every sample."""


def read_history(
    settings: PrometheusSettings,
    wanted: Range,
    remark: Callable[[str], None],
    progress: Callable[[int, int], None],
    fields: Sequence[str] = (),
) -> Iterator[Observations]:
    """The range's pages that have samples. It is an error if none has."""
    history, has_samples = History(settings, wanted, remark, fields), False
    for end, page in history.pages(wanted.start - 1000, wanted.end):
        has_samples |= len(page) > 0
        progress(end - wanted.start, wanted.end - wanted.start)
        if len(page):
            yield page
    for query in history.without_samples():
        span = f"from {rfc3339(wanted.start)} until {rfc3339(wanted.end)}"
        problem = f"{history.url} has no samples of {query} {span}"
        if not has_samples:
            raise InputError(problem)
        remark(problem)


class History:
    """The samples of all the queries."""

    def __init__(
        self,
        settings: PrometheusSettings,
        wanted: Range,
        remark: Callable[[str], None],
        fields: Sequence[str],
        retries: int = RETRIES,
    ) -> None:
        """`wanted` decides the step.

        `fields` are a context's. Any that no query mentions is asked for as a metric of that name.
        """
        if not settings.query:
            raise InputError("--prometheus needs a --query, such as node_load1")
        mentioned = re.findall(r"[\w:]+", " ".join(settings.query))
        self._added = [field for field in fields if field not in mentioned and is_selector(field)]
        client, texts = (
            Client(settings, remark, retries),
            dict.fromkeys((*settings.query, *self._added)),
        )
        self._queries = [_Query(client, text, settings, wanted, remark) for text in texts]
        self._pager, self._remark = _Pager(min(query.step for query in self._queries)), remark
        self.url = client.url
        asked = json.dumps([client.url, settings.prometheus_tenant, sorted(set(settings.query))])
        self.digest = hashlib.sha256(asked.encode()).hexdigest()[:16]
        """Names the server, the tenant and the queries. A sender's position is stored under it."""

    def pages(self, start: int, end: int) -> Iterator[tuple[int, Observations]]:
        """The samples after `start` and up to `end`, as pairs of a page's end and its samples.

        Pages come in the order of time. Within a page, each series' rows are together.
        """
        return self._pager.pages(start, end, partial(_page, self._queries, self._remark))

    def without_samples(self) -> list[str]:
        """The user's queries that have given nothing so far. A context's field may be a label."""
        texts = (query.text for query in self._queries if not query.has_samples)
        return [text for text in texts if text not in self._added]


def _page(
    queries: list["_Query"], remark: Callable[[str], None], start: int, end: int
) -> Observations:
    pages = [query.page(start, end) for query in queries]
    if len(pages) == 1:
        return pages[0]
    givers: dict[bytes, str] = {}
    for number, (query, page) in enumerate(zip(queries, pages, strict=True)):
        firsts = [givers.setdefault(key, query.text) for key in page.keys]
        # Two selectors give the same samples of a series that they share. Expressions may not.
        for first in sorted(set(firsts) - {query.text}):
            if not (is_selector(first) and is_selector(query.text)):
                remark(
                    f"passed over the series of {query.text} that {first} also gives:"
                    " label_replace() can tell them apart"
                )
        is_new = np.array([first == query.text for first in firsts], bool)
        pages[number] = page[is_new[page.series]].without_unused_keys()
    return joined(pages)


class _Pager:
    """Sizes each page by how dense the last one was, and shrinks pages that the server refuses."""

    def __init__(self, step: int) -> None:
        self._step = step

    def pages(
        self, start: int, stop: int, read: Callable[[int, int], Observations]
    ) -> Iterator[tuple[int, Observations]]:
        """Yields pairs of a page's end time and its observations."""
        position, length, longest = start, _FIRST_STEPS * self._step, _MOST_STEPS * self._step
        while position < stop:
            end = min(position + length, stop)
            try:
                page = read(position, end)
            except TooLargeError as error:
                if end - position <= self._step:
                    raise FlocError(f"{error}. Let --query select fewer series") from None
                length = longest = max((end - position) // 4000 * 1000, self._step)
                continue
            yield end, page
            fitting = (
                length * _PAGE_SAMPLES // len(page)
                if len(page)
                else _MOST_STEPS_AFTER_EMPTY * self._step
            )
            position = end
            length = max(min(fitting, 4 * length, longest) // 1000 * 1000, self._step)


class _Query:
    """One --query. Unless --step is given, its first samples decide between raw and stepped."""

    def __init__(
        self,
        client: Client,
        text: str,
        settings: PrometheusSettings,
        wanted: Range,
        remark: Callable[[str], None],
    ) -> None:
        self.text, self.has_samples = text, False
        # Only an expression can drop a metric's name. Several would then all be called alike.
        has_rivals = len({each for each in settings.query if not is_selector(each)}) > 1
        unnamed = shortened(" ".join(text.split())) if has_rivals else UNNAMED
        self._pages = Pages(client, text, unnamed, remark)
        self._wanted, self._remark = wanted, remark
        if settings.step == "raw" and not is_selector(text):
            raise InputError(
                f'--step raw needs a plain selector, such as up{{job="a"}}, not {text}'
            )
        self.step = _default_step(wanted)
        self._is_raw = settings.step == "raw" or (not settings.step and is_selector(text))
        self._is_settled = settings.step is not None
        if isinstance(settings.step, float):
            self.step = round(settings.step * 1000) * 1000

    def page(self, start: int, end: int) -> Observations:
        page = self._read(start, end)
        if len(page) and not self._is_settled:
            self._settle(page)
            page = page if self._is_raw else self._read(start, end)
        self.has_samples |= len(page) > 0
        return page

    def _read(self, start: int, end: int) -> Observations:
        if self._is_raw:
            return self._pages.raw(start, end)
        return self._pages.stepped(start, end, self.step)

    def _settle(self, page: Observations) -> None:
        """Keeps to raw samples unless they are too many, and a step would at least halve them."""
        first, self._is_settled = int(page.times.min()), True
        if self._is_raw:
            gaps = np.diff(page.times)[np.diff(page.series) == 0]
            spacing = max(float(np.median(gaps)), 1.0) if len(gaps) else np.inf
            are_many = len(page.keys) * (self._wanted.end - first) / spacing > _MOST_RAW_SAMPLES
            needs_all = self._wanted.longest_step == 0
            self._is_raw = needs_all or not are_many or 2 * spacing > self.step
        if not self._is_raw:
            self._remark(f"read {self.text} at a --step of {duration_text(self.step / 1e6)}")


def _default_step(wanted: Range) -> int:
    least = (wanted.end - wanted.start) / (1.1 * _MOST_STEPS)
    step = next((step for step in _STEPS if step >= least), _STEPS[-1])
    return min(step, wanted.longest_step or step)
