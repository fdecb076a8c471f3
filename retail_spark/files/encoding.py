"""Detect a text file's encoding from its first bytes, and decode it."""

import codecs
import re

from retail_spark.errors import InputError
from retail_spark.problems import Notes

# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "UTF-32LE"),
    (codecs.BOM_UTF32_BE, "UTF-32BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16LE"),
    (codecs.BOM_UTF16_BE, "UTF-16BE"),
]
WESTERN = "windows-1252"
# The format of a file is detected from this many bytes at its start.
SAMPLE_BYTES = 256 * 1024
# The code pages of scripts in which whole words lie beyond ASCII.
_NON_LATIN_CODE_PAGES = [
    "cp1251",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Handle a decoding error by reading the one offending byte as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode(WESTERN, "replace"), error.start + 1


codecs.register_error("retail_spark.western", _as_western)


def text_decoder(encoding: str) -> codecs.IncrementalDecoder:
    """Return a decoder that never fails on a bad byte.

    A sample of plain ASCII cannot tell UTF-8 from Windows-1252, and some exports mix the two. So
    both are read as UTF-8, and any byte that is not valid there is read as Windows-1252.
    """
    if encoding.lower() in ("utf-8", WESTERN):
        return codecs.getincrementaldecoder("utf-8")("retail_spark.western")
    try:
        return codecs.getincrementaldecoder(encoding)("replace")
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Try utf-8 or {WESTERN}.") from None


def is_utf16_or_utf32(encoding: str) -> bool:
    return codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))


def decode(head: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text and its encoding. `head` may end in the middle of a character.

    A byte order mark takes precedence over the given `encoding`, and that over a guess.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(head)
    return text_decoder(encoding).decode(head).lstrip("\ufeff"), encoding


def _guess_encoding(head: bytes) -> str:
    # Digits and separators leave every other byte of UTF-16 zero.
    if head[1::2].count(0) > len(head) / 4:
        return "UTF-16LE"
    if head[0::2].count(0) > len(head) / 4:
        return "UTF-16BE"
    words = b" ".join(_non_ascii_cells(head))
    text = words.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    # Text in another code page is valid UTF-8 only here and there, by chance. So text with few
    # invalid bytes is UTF-8 with some strays.
    if not invalid or _count_high_bytes(words) > 5 * invalid:
        return "UTF-8"
    if _is_non_latin(words):
        return _guess_code_page(words) or WESTERN
    return WESTERN


def _non_ascii_cells(head: bytes) -> list[bytes]:
    """Return the distinct cells that are not ASCII, except a last one that may be cut short."""
    cells = [] if head.isascii() else re.split(rb'[,;\t"\r\n]+', head)
    whole = cells[:-1] if len(head) >= SAMPLE_BYTES else cells
    return [cell for cell in dict.fromkeys(whole) if not cell.isascii()]


def _count_high_bytes(content: bytes) -> int:
    return len(re.findall(rb"[\x80-\xff]", content))


def _is_non_latin(words: bytes) -> bool:
    """Whether most high bytes come in runs. Western accents stand alone or in pairs."""
    runs = re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}", words)
    return 2 * sum(map(_count_high_bytes, runs)) > _count_high_bytes(words)


def _guess_code_page(words: bytes) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_NON_LATIN_CODE_PAGES).best()
    return best.encoding if best else None


def note_encoding(head: bytes, encoding: str, notes: Notes, *, section: str, file: str) -> None:
    """Warn that a code page was guessed, and show a decoded cell by which to judge the guess."""
    words = [] if encoding.startswith("UTF") else _non_ascii_cells(head)
    if words:
        example = text_decoder(encoding).decode(words[0], final=True)[:40]
        message = (
            f"Not UTF-8, so read as {encoding}. If '{example}' is garbled, set {section}.encoding."
        )
        notes.warn(section, file, message)
