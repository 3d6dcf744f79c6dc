"""Users' bytes and text, made safe to show."""


def series_name(key: bytes) -> str:
    """A series key as text: itself when it is readable UTF-8, else hexadecimal."""
    try:
        name = key.decode()
    except UnicodeDecodeError:
        return f"0x{key.hex()}"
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
