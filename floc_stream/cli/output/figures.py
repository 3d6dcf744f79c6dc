"""A simulation's result: a table on a terminal, JSON anywhere else."""

import json
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from floc_stream.detection.tuning.estimates import Estimate


def print_result(result: Any, rows: "dict[str, Estimate | None]", footer: str = "") -> None:
    """`result` is a dataclass, and `rows` are its figures under their labels."""
    if not sys.stdout.isatty():
        print(json.dumps(asdict(result)))
        return

    from rich.console import Console
    from rich.table import Table

    table = Table("", "Estimate", "95% interval", box=None)
    for label, figure in rows.items():
        if figure is None:
            table.add_row(label, "too few runs")
        else:
            interval = f"{_number(figure.low)} to {_number(figure.high)}"
            table.add_row(label, _number(figure.value), interval)
    Console().print(table)
    if footer:
        print(f"\n{footer}")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
