"""Users' bytes and text, made safe to show."""

import math


def series_name(key: bytes) -> str:
    """A series key as text: itself when it is readable UTF-8, else hexadecimal."""
    try:
        name = key.decode()
    except UnicodeDecodeError:
        return f"0x{key.hex()}"
    if name.isprintable():  # The usual case, and far quicker than looking at each character.
        return name
    is_binary = any(char < " " and char not in "\t\n\r" for char in name)
    return f"0x{key.hex()}" if is_binary else name


def printable(text: str) -> str:
    """Escape control characters, so that text cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def duration_text(seconds: float) -> str:
    """As a setting would give it, such as 90m."""
    for unit, size in {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}.items():
        if seconds % size == 0:
            return f"{seconds // size:.0f}{unit}"
    return f"{seconds:g}s"


def number_text(number: float | None, digits: int = 3) -> str:
    if number is None:
        return "?"
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e12 else f"{rounded:.{digits}g}"


def told_apart(one: float, other: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show how they differ."""
    if one == other:
        return number_text(one, 6), number_text(other, 6)
    decimals = min(max(1 - math.floor(math.log10(min(abs(one - other), 1e300))), 0), 20)
    largest = max(abs(one), abs(other))
    digits = min(max(math.floor(math.log10(largest)) + 1 + decimals, 3), 15)
    if largest < 1e15 and decimals <= 6:  # Else a level near zero would show noise as digits.
        decimals = max(decimals, 3 - len(str(int(largest))))
        one, other = round(one, decimals) + 0.0, round(other, decimals) + 0.0
    return number_text(one, digits), number_text(other, digits)


def slope_text(per_second: float) -> str:
    """In the shortest unit of time that makes it at least 1, such as "+1.2 an hour"."""
    units = {"a second": 1, "a minute": 60, "an hour": 3600, "a day": 86400}
    unit = next((name for name, size in units.items() if abs(per_second) * size >= 1), "a day")
    return f"{'+' * (per_second > 0)}{number_text(per_second * units[unit], 2)} {unit}"


def span_text(seconds: float) -> str:
    """Roughly, such as "25 min"."""
    units = {"days": 86400, "h": 3600, "min": 60}
    unit = next((name for name, size in units.items() if seconds >= 2 * size), "s")
    return f"{number_text(seconds / units.get(unit, 1), 2)} {unit}"
