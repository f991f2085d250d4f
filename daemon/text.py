"""Text from outside: how it was encoded, and how to show it harmlessly."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def encoding_of(start: bytes) -> str:
    """From a file's first bytes. What is neither marked nor UTF-8 is read as Windows-1252.

    Digits and separators are the same in every legacy code page, so that guess can only misspell a name.
    """
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if len(start) > 1 and 0.8 * len(high_bytes) < high_bytes.count(0) and start.count(0) < 0.6 * len(start):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")(errors="replace").decode(start)
    undecodable = text.count("\ufffd")
    return "cp1252" if undecodable and 2 * undecodable > sum(not each.isascii() for each in text) else "utf-8"


def printable(text: str) -> str:
    """With no control characters, which a terminal would obey."""
    return _CONTROL.sub("?", text)
