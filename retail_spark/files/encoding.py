"""Tell a text file's encoding from its first bytes."""

import codecs

from retail_spark.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "UTF-32LE"),
    (codecs.BOM_UTF32_BE, "UTF-32BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16LE"),
    (codecs.BOM_UTF16_BE, "UTF-16BE"),
]
WESTERN = "windows-1252"


def decode(head: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. `head` may stop in the middle of a character."""
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or encoding or _guess(head)
    try:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Try utf-8 or {WESTERN}.") from None
    return decoder.decode(head).lstrip("\ufeff"), encoding


def _guess(head: bytes) -> str:
    # Digits and separators leave every other byte of UTF-16 zero.
    if head[1::2].count(0) > len(head) / 4:
        return "UTF-16LE"
    if head[0::2].count(0) > len(head) / 4:
        return "UTF-16BE"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WESTERN
    return "UTF-8"
