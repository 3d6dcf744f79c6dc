"""Numbers with units, as dashboards export them: 20 ms, 49.7%, 1.31 K.

A dashboard changes the unit with the size, so a column is brought to the unit it mostly has.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

_CURRENCY = "$€£¥₹₽₩"
_QUANTITY = (
    rf"^(?P<sign>-?)(?P<currency>[{_CURRENCY}]?)(?P<number>[+-]?\d(?:[\d.,' ]*\d)?)"
    "[ \u00a0\u202f]?"
    rf"(?P<unit>(?:[A-Za-z%°µμΩ℃‰{_CURRENCY}][^0-9]{{0,23}}[23]?)?)$"
)
# A column of readings has at least this many distinct values. A label or an error that looks like a
# quantity, such as "404 error", has fewer.
_VARIED = 5
_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_PREFIXED = "s B b bit B/s b/s bps Bps p/s W Wh VA var V A Ah Hz J Pa bar Ω g m L l N"
_COUNTS = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "Tri": 1e12}
_COUNTS |= {"B": 1e9, "bn": 1e9, "T": 1e12}
_SCALED = re.compile(rf"([{_CURRENCY}]?)({'|'.join(_COUNTS)})(?:$| |(?=[{_CURRENCY}]))(.*)")
_RATE = re.compile(r"[^\W\d]+/(s|sec|m|min|h|hr|d|day)")
_SECONDS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "hour": 3600, "day": 86400}
_SECONDS |= {"week": 604800, "year": 31557600}
_PLAIN = f"% ‰ °C °F ° ℃ %H %RH ppm ppb dB dBm rpm psi lux lx mph {' '.join(_CURRENCY)}"


class Unit(NamedTuple):
    quantity: str
    """Units of one quantity convert to each other. A plain count's is empty."""
    size: float
    """How many of the quantity's base unit it is."""


_KNOWN = {name: Unit(name, 1.0) for name in _PLAIN.split()}
_KNOWN |= {p + base: Unit(base, n) for base in _PREFIXED.split() for p, n in _PREFIXES.items()}
_KNOWN |= {name + s: Unit("s", size) for name, size in _SECONDS.items() for s in ("", "s")}
_KNOWN |= {
    "h": Unit("s", 3600),
    "d": Unit("s", 86400),
    "hPa": Unit("Pa", 100),
    "cm": Unit("m", 0.01),
}
_KNOWN |= {name: Unit("", size) for name, size in _COUNTS.items() if name != "B"}


def is_quantity(text: str) -> bool:
    """Whether this is a number with a unit. It is strict: 2A is likelier a room than a current."""
    match = re.match(_QUANTITY, text, re.ASCII)
    if match is None or not (match["currency"] or match["unit"]):
        return False
    name, has_decimals = match["currency"] + match["unit"], "." in match["number"]
    is_apart = text[-len(name) - 1].isspace() or not name.isalpha() or name == "ms"
    return (is_apart or has_decimals) if is_known(name) else (is_apart and has_decimals)


def has_unit_apart(text: str) -> bool:
    return _unit_apart(text) is not None


def repeats_a_unit(cells: Sequence[str]) -> bool:
    """Whether these are readings in some unit, known or not, such as "12 VAr"."""
    names = [name for name in map(_unit_apart, cells) if name]
    is_varied = len(set(cells)) >= _VARIED
    quantities = Counter(unit.quantity for unit in _units_of(set(names)).values())
    return is_varied and len(names) > 0.9 * len(cells) and len(quantities) == 1


def split(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell's number and unit. A cell that is no quantity stays whole, with the unit "?"."""
    parts = pc.extract_regex(cells, _QUANTITY)
    number = pc.binary_join_element_wise(parts.field("sign"), parts.field("number"), "")
    unit = pc.binary_join_element_wise(parts.field("currency"), parts.field("unit"), "")
    return pc.if_else(parts.is_valid(), number, cells), pc.if_else(parts.is_valid(), unit, "?")


class ColumnUnits:
    """Chooses the commonest unit of each quantity in a column, and converts the others to it."""

    def __init__(self, column: Iterable[pa.Array]) -> None:
        """Reads all of a column, so that the unit does not depend on the rows' order."""
        counts: Counter[str] = Counter()
        examples: defaultdict[str, set[str]] = defaultdict(set)
        for cells in column:
            table = pa.table(split(cells), names=["number", "unit"])
            groups = table.group_by("unit").aggregate([("number", "count"), ("number", "distinct")])
            numbers = pc.list_slice(groups["number_distinct"], 0, 4 * _VARIED).to_pylist()
            names, sizes = groups["unit"].to_pylist(), groups["number_count"].to_pylist()
            for name, size, some in zip(names, sizes, numbers, strict=True):
                counts[name] += size
                examples[name].update(some)
        del counts["?"]
        self._units = _units_of(counts)
        # B means billions, and not bytes, if it has decimals and the column also has K, M or T.
        if any("." in n for n in examples["B"]) and not counts.keys().isdisjoint("KMT"):
            self._units["B"] = Unit("", _COUNTS["B"])
        totals: Counter[str] = Counter()
        for name, count in counts.items():
            totals[self._units[name].quantity] += count
        # Plain numbers have been read as they are, so they fix the unit of counts.
        self._usual = {"": ""} if "" in counts else {}
        for name in sorted(counts, key=lambda name: (-counts[name], name)):
            quantity = self._units[name].quantity
            is_usual = 2 * totals[quantity] > counts.total()
            is_repeated = len(examples[name]) >= _VARIED and "" not in counts
            if is_usual or is_repeated or (is_known(name) and is_quantity(f"1 {name}")):
                self._usual.setdefault(quantity, name)
        self.names = [name for name in self._usual.values() if name]

    def factors(self, units: pa.Array) -> pa.Array:
        """What to multiply each number by. It is null if the unit is of no quantity chosen."""
        coded = units.dictionary_encode()
        factors = map(self._factor, coded.dictionary.to_pylist())
        return pa.array(factors, pa.float64()).take(coded.indices)

    def _factor(self, name: str) -> float | None:
        if name in ("", "?"):
            return 1.0
        if name not in self._units:  # An open pipe may bring a unit that its first rows lacked.
            self._units = _units_of([*self._units, name]) | self._units
        quantity, size = self._units[name]
        if quantity not in self._usual:
            return None
        return size / self._units[self._usual[quantity]].size


def _unit_apart(text: str) -> str | None:
    """The unit, if a space parts it from the number, or from the number's K or M."""
    match = re.match(_QUANTITY, text, re.ASCII)
    is_apart = match and match["unit"] and any(map(str.isspace, text[match.end("number") :]))
    return match["unit"] if match and is_apart else None


def _units_of(names: Collection[str]) -> dict[str, Unit]:
    """Unknown units that differ only in a prefix, such as VAr and kVAr, are of one quantity."""
    units = {name: _unit(name) for name in names}
    interpretations = [
        (name, Unit(name.removeprefix(prefix), size))
        for name in names
        if name not in _KNOWN and units[name].quantity == name
        for prefix, size in _PREFIXES.items()
        if name.startswith(prefix) and name != prefix
    ]
    shared = Counter(unit.quantity for _, unit in interpretations)
    return units | {name: unit for name, unit in interpretations if shared[unit.quantity] > 1}


def _unit(name: str) -> Unit:
    if name in _KNOWN:
        return _KNOWN[name]
    scaled = _SCALED.fullmatch(name)  # 1.2K req/s, or $1.2K.
    return Unit(scaled[1] + scaled[3], _COUNTS[scaled[2]]) if scaled else Unit(name, 1.0)


def is_known(name: str) -> bool:
    """Whether this is a listed unit, or a rate of anything per second, minute, hour or day."""
    quantity = _unit(name).quantity
    return name in _KNOWN or quantity in _KNOWN or bool(_RATE.fullmatch(quantity))
