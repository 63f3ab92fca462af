"""The one place where a user's bytes become text."""

import codecs
import re
from pathlib import Path

from mr_vmpc.errors import ConfigError

MEBIBYTE = 1 << 20
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int = MEBIBYTE) -> str:
    """UTF-8, UTF-16 or UTF-32 with any line ends, as text with LF.

    The bytes of a legacy code page become U+FFFD, which harms nothing in a comment or a title.
    Callers refuse it in a value, where the code page would have to be guessed.
    """
    try:
        with open(path, "rb") as stream:
            data = stream.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ConfigError(f"{path} cannot be read ({cause}); check the path") from None
    if len(data) > max_bytes:
        raise ConfigError(f"{path} is past the limit of {max_bytes / MEBIBYTE:g} MiB; shorten it")
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ConfigError(f"{path} is not a text file; save it as plain text in UTF-8")
    # Joining two files leaves a byte-order mark inside, and DOS ends a file with Ctrl-Z.
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))


def quoted(value: object, width: int = 60) -> str:
    """A user's value for a message: on one line, and short."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= width else text[: width - 3] + "..."


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
