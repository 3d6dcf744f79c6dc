"""What `scan --truth` found, as lines for standard error."""

from collections.abc import Iterator

from floc_stream.engine.events import rfc3339
from floc_stream.incidents.truth import Check, Fault, Page, Score
from floc_stream.text import span_text

_MOST_LISTED = 20  # Of the caught faults, of the missed ones, and of the needless pages.
_LONGEST_TEXT = 100
_ROW = "{:>11}  {:>6}  {:>6}  {:>14}  {:>12}  {:>12}{}"


def check_lines(check: Check) -> Iterator[str]:
    """The details come first, so that the summary and the table stay in view."""
    score = check.score
    faults = [(fault, score.catches.get(n)) for n, fault in enumerate(score.faults)]
    yield from _listed("caught", [_fault(fault, page) for fault, page in faults if page])
    yield from _listed("missed", [_fault(fault, page) for fault, page in faults if not page])
    yield from _listed("needless", list(map(_needless, score.needless)))
    # Scripts read this line, so its nouns are plural whatever the numbers.
    yield (
        f"caught {score.caught} of {len(score.faults)} faults; {len(score.needless)} needless pages"
    )
    if score.catches:
        yield (
            f"delay from a fault's start to its page: median {_delay(score)},"
            f" longest {span_text(max(score.delays))}; repeat pages: {score.repeats:,}"
        )
    if check.by_min_score:
        yield _ROW.format(
            "--min-score", "caught", "missed", "needless pages", "repeat pages", "median delay", ""
        )
    for min_score, each in check.by_min_score.items():
        counts = each.caught, len(each.faults) - each.caught, len(each.needless), each.repeats
        mark = "  (this scan)" * (min_score == check.min_score)
        yield _ROW.format(f"{min_score:g}", *counts, _delay(each), mark)


def _listed(word: str, lines: list[str]) -> Iterator[str]:
    yield from (f"  {word:<8}  {line}" for line in lines[:_MOST_LISTED])
    if len(lines) > _MOST_LISTED:
        yield f"  {word:<8}  and {len(lines) - _MOST_LISTED:,} more, which --report lists"


def _fault(fault: Fault, page: Page | None) -> str:
    parts = [_time(fault.start), ", ".join(fault.match)[:_LONGEST_TEXT], fault.note[:_LONGEST_TEXT]]
    if page:
        delay = page.at - fault.start
        parts.append(
            f"(paged {span_text(abs(delay))} {'before' if delay < 0 else 'after'} it began)"
        )
    return "  ".join(filter(None, parts))


def _needless(page: Page) -> str:
    others = f" and {len(page.series) - 1:,} more" * (len(page.series) > 1)
    return f"{_time(page.at)}  {''.join(page.series[:1])[:_LONGEST_TEXT]}{others}"


def _delay(score: Score) -> str:
    return "-" if (delay := score.median_delay) is None else span_text(delay)


def _time(seconds: float) -> str:
    return rfc3339(int(seconds) * 10**6)
