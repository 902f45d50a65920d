"""Quantities as people read them."""


def number_text(value: object, digits: int = 6) -> str:
    """Format a float to significant digits, None as "n/a", and anything else with `str`.

    Args:
        value: What to format.
        digits: The number of significant digits.
    """
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "n/a" if value is None else str(value)


def bytes_text(count: float) -> str:
    """Format a size in decimal units, such as "1.5 kB".

    Args:
        count: The number of bytes.
    """
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.2f} TB"


def seconds_text(seconds: float) -> str:
    """Format a duration in µs, ms or s.

    Args:
        seconds: The duration.
    """
    if seconds < 0.9995e-3:
        return f"{seconds * 1e6:.3g} µs"
    if seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 99.5 else f"{seconds:,.0f} s"
