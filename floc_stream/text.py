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
