"""Numbers with units, as dashboards export them: 20 ms, 49.7%, 1.31 K.

A dashboard changes the unit with the size, so a column is brought to the unit it mostly has.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

_QUANTITY = (
    r"^(?P<sign>-?)(?P<currency>[$€£¥]?)(?P<number>[+-]?\d(?:[\d.,' ]*\d)?)"
    "[ \u00a0\u202f]?"
    r"(?P<unit>(?:[A-Za-z%°µμΩ℃‰$€£][^0-9]{0,11}[23]?)?)$"
)
_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_PREFIXED = "s B b bit B/s b/s bps Bps p/s W Wh VA var V A Ah Hz J Pa bar Ω g m L l N"
_COUNTS = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "Tri": 1e12}
_SECONDS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "hour": 3600, "day": 86400}
_SECONDS |= {"week": 604800, "year": 31557600}
_PLAIN = "% ‰ °C °F ° ℃ %H %RH ppm ppb dB dBm rpm psi lux lx m/s km/h mph ops/s req/s io/s $ € £ ¥"


class Unit(NamedTuple):
    quantity: str
    """Units of one quantity convert to each other. A plain count's is empty."""
    size: float


_KNOWN = {name: Unit(name, 1.0) for name in _PLAIN.split()}
_KNOWN |= {p + base: Unit(base, n) for base in _PREFIXED.split() for p, n in _PREFIXES.items()}
_KNOWN |= {name + s: Unit("s", size) for name, size in _SECONDS.items() for s in ("", "s")}
_KNOWN |= {
    "h": Unit("s", 3600),
    "d": Unit("s", 86400),
    "hPa": Unit("Pa", 100),
    "cm": Unit("m", 0.01),
}
_KNOWN |= {name: Unit("", size) for name, size in _COUNTS.items()}


def is_quantity(text: str) -> bool:
    """Strict, since 2A is more likely a room than a current."""
    match = re.match(_QUANTITY, text, re.ASCII)
    if match is None or not (match["currency"] or match["unit"]):
        return False
    name, has_decimals = match["currency"] + match["unit"], "." in match["number"]
    is_apart = text[-len(name) - 1].isspace() or not name.isalpha() or name == "ms"
    return (is_apart or has_decimals) if _is_known(name) else (is_apart and has_decimals)


def split(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell's number and unit. A cell that is no quantity stays whole."""
    parts = pc.extract_regex(cells, _QUANTITY)
    number = pc.binary_join_element_wise(parts.field("sign"), parts.field("number"), "")
    unit = pc.binary_join_element_wise(parts.field("currency"), parts.field("unit"), "")
    return pc.if_else(parts.is_valid(), number, cells), pc.if_else(parts.is_valid(), unit, "?")


class ColumnUnits:
    def __init__(self, column: Iterable[pa.Array]) -> None:
        """Reads all of a column, so that the unit does not depend on the rows' order."""
        counts: Counter[str] = Counter()
        for cells in column:
            counts.update(
                {n["values"]: n["counts"] for n in split(cells)[1].value_counts().to_pylist()}
            )
        del counts["?"]
        # Plain numbers have been read as they are, so they fix the unit of counts.
        self._usual = {"": ""} if "" in counts else {}
        for name in sorted(counts, key=lambda name: (-counts[name], name)):
            # An unknown unit must be the column's usual one: "404 error" is no reading.
            if (_is_known(name) and is_quantity(f"1 {name}")) or 2 * counts[name] > counts.total():
                self._usual.setdefault(_unit(name).quantity, name)
        self.names = [name for name in self._usual.values() if name]

    def factors(self, units: pa.Array) -> pa.Array:
        """What to multiply each number by; null under a unit that is none of the column's."""
        coded = units.dictionary_encode()
        factors = map(self._factor, coded.dictionary.to_pylist())
        return pa.array(factors, pa.float64()).take(coded.indices)

    def _factor(self, name: str) -> float | None:
        if name in ("", "?"):
            return 1.0
        quantity, size = _unit(name)
        return size / _unit(self._usual[quantity]).size if quantity in self._usual else None


def _unit(name: str) -> Unit:
    if name in _KNOWN:
        return _KNOWN[name]
    currency, count, rest = re.split(r"^([$€£¥]?)(\S*) ?", name)[1:]  # 1.2K req/s, or $1.2K.
    return Unit(currency + rest, _COUNTS[count]) if count in _COUNTS else Unit(name, 1.0)


def _is_known(name: str) -> bool:
    return name in _KNOWN or _unit(name).quantity in _KNOWN
