"""Text that a spreadsheet would run as a formula, and the leading quote that stops it."""

from collections.abc import Container

_STARTS = ("=", "+", "-", "@")


def quoted(value: object, taken: Container[object] = ()) -> object:
    """With more than one quote, if the text with one is `taken` by another label."""
    if not (isinstance(value, str) and value.lstrip().startswith(_STARTS)):
        return value
    text = f"'{value}"
    while text in taken:
        text = f"'{text}"
    return text


def unquoted(text: str) -> str:
    bare = text.lstrip("'")
    return bare if bare.lstrip().startswith(_STARTS) else text
