"""Spark expressions that turn cells, as people write them, into ids, numbers and dates."""

import re
from collections.abc import Callable

from pyspark.sql import Column
from pyspark.sql import functions as F

NUMERIC = ("tinyint", "smallint", "int", "bigint", "float", "double", "decimal", "boolean")
DATED = ("date", "timestamp")
EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "\\n")
YES, NO = ("true", "yes", "y", "t", "x"), ("false", "no", "n", "f")
TOTALS = (
    "total",
    "totals",
    "total:",
    "grand total",
    "subtotal",
    "totale",
    "totaal",
    "summe",
    "gesamt",
)
SPOILT_ID = r"^\d([.,]\d+)?[eE]\+\d+$"

_PADDING = r"^[\s\u00a0\u200b\ufeff]+|[\s\u00a0\u200b\ufeff]+$"
# A typeset minus, and the full-width figures of East Asian keyboards.
_NARROW = "-0123456789.,"
_WIDE = "\u2212" + "".join(chr(ord(each) + 0xFEE0) for each in _NARROW[1:])
_TIME = r"(T|,?\s+)\d\d?:\d\d.*$"
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_DRESSING = r"^[A-Z]{1,2}(?=\$)|^[A-Z]{3}\b(?=.)|(?<=.)\b[A-Z]{3}$|[\p{Sc}\s\u00a0\u202f'\u2019%]"
_POINT = r"^[-+]?(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][-+]?\d+)?$"
_COMMA = r"^[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?$"


def as_text(cell: Column, kind: str) -> Column:
    """Trimmed text, null if empty. A whole number has no '.0' and no exponent."""
    if kind in ("float", "double"):
        whole = F.when((F.abs(cell) < 1e18) & (cell == F.rint(cell)), cell.cast("long"))
        return F.when(~F.isnan(cell), F.coalesce(whole.cast("string"), cell.cast("string")))
    if kind != "string":
        return cell.cast("string")
    trimmed = F.translate(F.regexp_replace(cell, _PADDING, ""), "\u00a0", " ")
    # Spreadsheets keep leading zeros by writing ="007".
    unwrapped = F.regexp_replace(trimmed, '^="(.*)"$', "$1")
    # Nearly every cell is clean, and a look at its ends is far cheaper than the patterns.
    clean = (cell >= "#") & is_ascii(cell)
    for end in ' "\t\r\n\f\v':
        clean &= ~cell.endswith(end)
    return F.when(clean, cell).when(unwrapped != "", unwrapped)


def is_ascii(text: Column) -> Column:
    return F.octet_length(text) == F.length(text)


def is_total(text: Column) -> Column:
    # Most ids are too short or start with a digit, which is cheaper to see than their lower case.
    possible = (text >= min(TOTALS)[0].upper()) & (F.length(text) >= min(map(len, TOTALS)))
    return possible & F.lower(text).isin(*TOTALS)


def _is_blank(text: Column) -> Column:
    words = "|".join(re.escape(word) for word in EMPTY)
    return text.rlike(rf"(?i)^[\s\u00a0]*({words})[\s\u00a0]*$")


def as_number(cell: Column, kind: str, mark: Column) -> Column:
    """A finite number, or null. `mark` is the file's decimal mark, where that is known."""
    if kind == "float":
        # Through text, 1.99 stays 1.99 instead of 1.9900000095.
        number = cell.cast("string").cast("double")
    elif kind.startswith(NUMERIC):
        number = cell.cast("double")
    else:
        number = _parse(cell.cast("string"), mark)
    return F.when(F.abs(number) < float("inf"), number)


def _let(value: Column, body: Callable[[Column], Column]) -> Column:
    """Name a value inside an expression. Spark would otherwise copy it to every use and compile
    each copy, which costs seconds for a branch that few cells reach."""
    return F.transform(F.array(value), body)[0]


def _parse(text: Column, mark: Column) -> Column:
    plain = text.rlike(_PLAIN) & ((mark == ".") | ~text.rlike(_AMBIGUOUS))
    return F.when(plain, text.cast("double")).otherwise(
        _let(text, lambda cell: _parse_dressed(cell, mark))
    )


def _parse_dressed(text: Column, mark: Column) -> Column:
    number = _let(_bare(text), lambda bare: _undress(bare, mark))
    return number / F.when(text.contains("%"), 100).otherwise(1)


def _undress(bare: Column, mark: Column) -> Column:
    comma = F.when(bare.rlike(_AMBIGUOUS), mark == ",").otherwise(
        ~bare.rlike(_POINT) | bare.rlike("^[-+]?0,")
    )
    plain = (
        F.when(bare.rlike(f"(?i)^({'|'.join(YES)})$"), "1")
        .when(bare.rlike(f"(?i)^({'|'.join(NO)})$"), "0")
        .when(comma & bare.rlike(_COMMA), F.translate(bare, ",.", "."))
        .when(~comma & bare.rlike(_POINT), F.translate(bare, ",", ""))
    )
    return _let(plain, lambda text: F.when(text.rlike(_PLAIN), text.cast("double")))


def _bare(text: Column) -> Column:
    """Without currency and spacing, and with an accountant's '(5)' or '5-' as '-5'."""
    bare = F.regexp_replace(F.translate(F.trim(text), _WIDE, _NARROW), _DRESSING, "")
    return F.regexp_replace(bare, r"^\((.+)\)$|^(.+)-$", "-$1$2")


def misread(cell: Column, mark: Column) -> Column:
    """For a cell that gave no number: null if it is blank, else its text after a sign. The sign is
    '?' for '1,234' in a file that gives no clue to its decimal mark, and '=' for any other."""

    def signed(text: Column) -> Column:
        ambiguous = mark.isNull() & _bare(text).rlike(_AMBIGUOUS)
        return F.when(~_is_blank(text), F.concat(F.when(ambiguous, "?").otherwise("="), text))

    return F.when(cell.isNotNull(), _let(cell.cast("string"), signed))


def as_stamp(cell: Column, kind: str) -> Column:
    """A date's text without its time of day, so that few values are distinct."""
    if kind.startswith(DATED):
        return cell.cast("date").cast("string")
    if kind == "bigint":
        return F.coalesce(_from_epoch(cell), cell.cast("string"))
    text = as_text(cell, kind)
    counted = _from_epoch(F.when(text.rlike(r"^[1-8]\d{8,18}$"), text.cast("long")))
    return F.when(
        F.length(text) > 10, F.coalesce(counted, F.regexp_replace(text, _TIME, ""))
    ).otherwise(text)


def _from_epoch(count: Column) -> Column:
    """The date of a count since 1970 in nanoseconds, microseconds, milliseconds or seconds."""
    per_day = F.when(F.abs(count) > 1e16, 864e11).when(count > 1e14, 864e8)
    per_day = per_day.when(count > 1e11, 864e5).when(count > 1e8, 864e2)
    return F.date_from_unix_date(F.floor(count / per_day).cast("int")).cast("string")
