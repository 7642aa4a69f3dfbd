"""A file's content, and the one place where bytes become lines of text."""

import codecs
import re
from functools import cached_property

from cytojax.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", errors="backslashreplace") for b in range(128, 256)}


class Source:
    """The bytes of one file, and the notes gathered while reading it."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.notes: list[str] = []

    @cached_property
    def lines(self) -> list[str]:
        """The text, whatever its encoding and line ends. Empty for a binary file."""
        # Joined files have byte-order marks inside, and DOS ends a file with Ctrl-Z.
        text = self._decoded().replace("\ufeff", "").rstrip("\x1a")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            self.notes.append(f"The file was not read as text, because line {line} holds a NUL byte.")
            return []
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")

    def _decoded(self) -> str:
        for mark, encoding in _MARKS:
            if self.data.startswith(mark):
                try:
                    return self.data.decode(encoding)
                except UnicodeDecodeError as error:
                    raise InputError(
                        f"it is marked as {error.encoding} text, but byte {error.start} is not valid "
                        "in that encoding. Save it again as UTF-8."
                    ) from error
        if encoding_without_mark := _unmarked_utf16(self.data[:4096]):
            return self.data.decode(encoding_without_mark, errors="replace")
        # Only the bytes that are not UTF-8 are taken as Windows-1252, since edited files mix the two.
        text = self.data.decode("utf-8", errors="surrogateescape")
        legacy = set(re.findall("[\udc80-\udcff]", text))
        # Digits and µ are the same in the Western code pages, so only other letters can come out wrong.
        if legacy - {"\udcb5"} and "\0" not in text:
            self.notes.append(
                "The file is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."
            )
        return text.translate(_WINDOWS_1252) if legacy else text


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head):
            return encoding
    return None
