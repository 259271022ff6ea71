"""The lines of a text file, however it was saved."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def lines_of(content: bytes) -> list[str]:
    """Return the lines that are not blank, with single spaces.

    Bytes that do not decode are replaced, since only names and comments go beyond ASCII.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace").replace("\x1a", "")
    lines = (" ".join(line.split()) for line in re.split("[\r\n]", text))
    return [line for line in lines if line]


def ascii_of(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode("ascii", errors="replace")


def numbers(words: list[str], least: int) -> list[float]:
    """Return `words` as numbers, or raise a `ValueError`. There must be `least` or more."""
    try:
        values = list(map(float, words))
    except ValueError:
        hint = " (decimals take a point, and spaces separate)" * any("," in word for word in words)
        raise ValueError(f"{' '.join(words)[:60]!r} should be numbers{hint}") from None
    if len(values) < least:
        raise ValueError(f"{' '.join(words)[:60]!r} should be at least {least} numbers")
    return values
