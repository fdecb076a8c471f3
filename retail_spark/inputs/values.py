"""Parse cells, as people write them, into ids and numbers.

A column has far fewer distinct values than cells, so each distinct value is parsed only once.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.arrays import Array

# These are the spellings, in lower case, of a missing value, of true and false, and of the label of
# a total row.
EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "\\n")
YES = ("true", "yes", "y", "t", "x")
NO = ("false", "no", "n", "f")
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
# A spreadsheet shows a long numeric id as 1.11101E+09, and exports it so.
ROUNDED_ID = r"^\d([.,]\d+)?[eE]\+\d+$"

# A parse error is the cell's text after one of these prefixes. Being one string, it can be reduced
# by `max` in SQL, which prefers an ambiguous cell to an invalid one.
AMBIGUOUS_PREFIX = "?"
INVALID_PREFIX = "="

_PADDING = " \t\r\n\f\v\u00a0\u200b\ufeff"
# This translates a typeset minus, and the full-width digits of East Asian keyboards.
_TO_ASCII = str.maketrans(
    "\u2212" + "".join(chr(ord(c) + 0xFEE0) for c in "0123456789.,"), "-0123456789.,"
)
_PLAIN = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
# In '1,234' and '1.234' the mark could be a decimal mark or a thousands separator.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_CURRENCY_AND_SPACING = re.compile(
    r"^[A-Z]{1,2}(?=\$)|^[A-Z]{3}\b(?=.)|(?<=.)\b[A-Z]{3}$|[\s'\u2019%]"
)
_WITH_DECIMAL_POINT = re.compile(r"[-+]?(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][-+]?\d+)?")
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?")


def distinct_cells(cells: pa.ChunkedArray) -> tuple[pa.Array, Array]:
    """Dictionary-encode a column.

    Returns the distinct values, and an array of shape (cells,) with each cell's index among them.
    The index of a null is -1.
    """
    if pa.types.is_null(cells.type):
        cells = cells.cast(pa.string())
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    combined = coded.unify_dictionaries().combine_chunks()
    return combined.dictionary, np.asarray(combined.indices.cast(pa.int32()).fill_null(-1))


def to_categorical(texts: Any, codes: Array) -> pd.Categorical:
    """Return `texts[codes]` as a categorical, where `codes` has shape (cells,) and -1 gives null.

    `texts` may hold repeats and nulls, as it does when different cells are cleaned to one value.
    """
    new_codes, names = pd.factorize(np.array([*texts, None], dtype=object))
    categories = pd.Index(names, dtype=object)
    return pd.Categorical.from_codes(new_codes[codes], categories, validate=False)


def cells_where(texts: pd.Categorical, test: Callable[[str], Any]) -> Array:
    """Return a mask of shape (cells,) of those whose text passes the test. A null does not."""
    passes = np.array([*(bool(test(text)) for text in texts.categories), False])
    return np.asarray(passes[texts.codes])


def is_total(texts: pd.Categorical) -> Array:
    """Return a mask of shape (cells,) of those that label a total row."""
    return cells_where(texts, lambda text: text.lower() in TOTALS)


def as_text(cells: pa.ChunkedArray) -> pd.Categorical:
    """Read cells as trimmed text, null if empty. A whole number gets no '.0' and no exponent."""
    distinct, codes = distinct_cells(cells)
    return to_categorical(map(text_of, _widen_floats(distinct).to_pylist()), codes)


def _widen_floats(values: pa.Array) -> pa.Array:
    """Widen float32 by way of text, so that 1.99 does not become 1.9900000095."""
    return values.cast(pa.string()).cast(pa.float64()) if values.type == pa.float32() else values


def text_of(value: Any) -> str | None:
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, str):
        text = value.strip(_PADDING).replace("\u00a0", " ")
        # Spreadsheets keep leading zeros by writing ="007".
        return (text[2:-1] if text.startswith('="') and text.endswith('"') else text) or None
    if value is None or value != value:
        return None
    if isinstance(value, float) and abs(value) < 1e18 and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def as_number(cells: pa.ChunkedArray, decimal_mark: str | None) -> tuple[Array, pd.Categorical]:
    """Read cells as numbers. `decimal_mark` is the file's, or None if that is not known.

    Returns the numbers, each finite or NaN, and each cell's `parse_error`, which is null for a
    number or a blank. Both have shape (cells,).
    """
    kind = cells.type
    errors = to_categorical([], np.full(len(cells), -1, dtype=np.int8))
    if kind == pa.float64() or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        numbers = np.asarray(cells.cast(pa.float64(), safe=False))
    else:
        distinct, codes = distinct_cells(cells)
        if pa.types.is_floating(distinct.type) or pa.types.is_decimal(distinct.type):
            parsed = np.asarray(distinct.cast(pa.string()).cast(pa.float64()))
        else:
            parsed, distinct_errors = _parse_all(distinct.cast(pa.string()), decimal_mark)
            errors = to_categorical(distinct_errors, codes)
        # The code -1 of a null picks the NaN that is appended here.
        numbers = np.r_[parsed, np.nan][codes]
    return np.where(np.isinf(numbers), np.nan, numbers), errors


def _parse_all(texts: pa.Array, decimal_mark: str | None) -> tuple[Array, Array]:
    """Return the numbers and the parse errors, each of shape (texts,).

    Arrow casts the plainly written numbers at once, and only the rest are parsed in Python.
    """
    plain = pc.match_substring_regex(texts, _PLAIN)
    if decimal_mark != ".":
        plain = pc.and_not(plain, pc.match_substring_regex(texts, _AMBIGUOUS))
    numbers = np.array(pc.if_else(plain, texts, None).cast(pa.float64()))
    errors = np.full(len(texts), None)
    for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
        text = texts[index].as_py() or ""
        numbers[index] = parse_number(text, decimal_mark)
        errors[index] = None if math.isfinite(numbers[index]) else parse_error(text, decimal_mark)
    return numbers, errors


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Parse a formatted number such as '$1,234.50', '(5)', '15%' or 'yes', or return NaN."""
    bare = _strip_formatting(text)
    if bare.lower() in (*YES, *NO):
        return float(bare.lower() in YES)
    if re.match(_AMBIGUOUS, bare):
        if decimal_mark is None:
            return math.nan
        decimal_comma = decimal_mark == ","
    else:
        decimal_comma = not _WITH_DECIMAL_POINT.fullmatch(bare) or bool(re.match("[-+]?0,", bare))
    pattern = _WITH_DECIMAL_COMMA if decimal_comma else _WITH_DECIMAL_POINT
    if not pattern.fullmatch(bare):
        return math.nan
    plain = bare.replace(".", "").replace(",", ".") if decimal_comma else bare.replace(",", "")
    if not re.match(_PLAIN, plain):
        return math.nan
    return float(plain) / (100 if "%" in text else 1)


def _strip_formatting(text: str) -> str:
    """Remove currency and spacing, and write an accountant's '(5)' or '5-' as '-5'."""
    bare = _CURRENCY_AND_SPACING.sub("", text.strip(_PADDING).translate(_TO_ASCII))
    bare = "".join(char for char in bare if unicodedata.category(char) != "Sc")
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", bare)


def parse_error(text: str, decimal_mark: str | None) -> str | None:
    """Describe a cell that gave no number, or return None if it is merely blank.

    The cell is ambiguous if it is like '1,234' in a file that gives no clue to its decimal mark,
    and otherwise invalid.
    """
    if text.strip(_PADDING).lower() in EMPTY:
        return None
    ambiguous = decimal_mark is None and re.match(_AMBIGUOUS, _strip_formatting(text))
    return (AMBIGUOUS_PREFIX if ambiguous else INVALID_PREFIX) + text.strip()
