"""Tell a text file's encoding from its first bytes."""

import codecs
import re

from retail_spark.errors import InputError
from retail_spark.problems import Notes

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "UTF-32LE"),
    (codecs.BOM_UTF32_BE, "UTF-32BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16LE"),
    (codecs.BOM_UTF16_BE, "UTF-16BE"),
]
WESTERN = "windows-1252"
# Scripts in which whole words lie beyond ASCII.
_OTHERS = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874"]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode(WESTERN, "replace"), error.start + 1


codecs.register_error("retail_spark.western", _as_western)


def text_decoder(encoding: str) -> codecs.IncrementalDecoder:
    """A sample of plain ASCII cannot tell UTF-8 from Windows-1252, and exports mix them. So both
    are read as UTF-8, with any byte that is not taken for Windows-1252."""
    if encoding.lower() in ("utf-8", WESTERN):
        return codecs.getincrementaldecoder("utf-8")("retail_spark.western")
    try:
        return codecs.getincrementaldecoder(encoding)("replace")
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Try utf-8 or {WESTERN}.") from None


def is_wide(encoding: str) -> bool:
    return codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))


def decode(head: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. `head` may stop in the middle of a character."""
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or encoding or _guess(head)
    return text_decoder(encoding).decode(head).lstrip("\ufeff"), encoding


def _guess(head: bytes) -> str:
    # Digits and separators leave every other byte of UTF-16 zero.
    if head[1::2].count(0) > len(head) / 4:
        return "UTF-16LE"
    if head[0::2].count(0) > len(head) / 4:
        return "UTF-16BE"
    words = b" ".join(_foreign_words(head))
    text = words.decode("utf-8", "replace")
    wrong = text.count("\ufffd")
    # Other code pages are valid UTF-8 only here and there, by chance.
    if not wrong or _high(words) > 5 * wrong:
        return "UTF-8"
    return (_is_other_script(words) and _code_page(words)) or WESTERN


def _foreign_words(head: bytes) -> list[bytes]:
    """The distinct cells that are not ASCII, but for a last one that may be cut short."""
    cells = [] if head.isascii() else re.split(rb'[,;\t"\r\n]+', head)
    whole = cells[:-1] if len(head) >= 2**18 else cells
    return [cell for cell in dict.fromkeys(whole) if not cell.isascii()]


def _high(content: bytes) -> int:
    return len(re.findall(rb"[\x80-\xff]", content))


def _is_other_script(words: bytes) -> bool:
    """Western accents stand alone or in pairs among plain letters."""
    runs = re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}", words)
    return 2 * sum(map(_high, runs)) > _high(words)


def _code_page(words: bytes) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_OTHERS).best()
    return best.encoding if best else None


def note_encoding(head: bytes, encoding: str, section: str, file: str, notes: Notes) -> None:
    """Code pages can only be guessed, so the user is shown a name to judge by."""
    words = [] if encoding.startswith("UTF") else _foreign_words(head)
    if words:
        example = text_decoder(encoding).decode(words[0], True)[:40]
        message = (
            f"Not UTF-8, so read as {encoding}. If '{example}' is garbled, set {section}.encoding."
        )
        notes.warn(section, file, message)
