"""Keep exported text from running as a formula in a spreadsheet (CSV injection)."""

_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet could run, or that has one already."""
    return f"'{text}" if text.startswith(_RISKY_STARTS) else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that escapes a formula. Any other text is left alone."""
    return text[1:] if text.startswith("'") and text.startswith(_RISKY_STARTS, 1) else text
