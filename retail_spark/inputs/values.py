"""Turn cells, as people write them, into ids and numbers. Each distinct cell is read once."""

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
SPOILT_ID = r"^\d([.,]\d+)?[eE]\+\d+$"

_PADDING = " \t\r\n\f\v\u00a0\u200b\ufeff"
# A typeset minus, and the full-width figures of East Asian keyboards.
_NARROW = str.maketrans(
    "\u2212" + "".join(chr(ord(c) + 0xFEE0) for c in "0123456789.,"), "-0123456789.,"
)
_PLAIN = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_DRESSING = re.compile(r"^[A-Z]{1,2}(?=\$)|^[A-Z]{3}\b(?=.)|(?<=.)\b[A-Z]{3}$|[\s'\u2019%]")
_POINT = re.compile(r"[-+]?(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][-+]?\d+)?")
_COMMA = re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?")


def distinct_cells(cells: pa.ChunkedArray) -> tuple[pa.Array, Array]:
    """The distinct values, and each cell's place among them; -1 for a null."""
    if pa.types.is_null(cells.type):
        cells = cells.cast(pa.string())
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    whole = coded.unify_dictionaries().combine_chunks()
    return whole.dictionary, np.asarray(whole.indices.cast(pa.int32()).fill_null(-1))


def coded_texts(texts: Any, places: Array) -> pd.Categorical:
    codes, names = pd.factorize(np.array([*texts, None], dtype=object))
    return pd.Categorical.from_codes(codes[places], pd.Index(names, dtype=object), validate=False)


def each_text(texts: pd.Categorical, test: Callable[[str], Any]) -> Array:
    """Whether each cell passes the test. A null does not."""
    passes = np.array([*(bool(test(text)) for text in texts.categories), False])
    return np.asarray(passes[texts.codes])


def is_total(texts: pd.Categorical) -> Array:
    return each_text(texts, lambda text: text.lower() in TOTALS)


def as_text(cells: pa.ChunkedArray) -> pd.Categorical:
    """Trimmed text, null if empty. A whole number has no '.0' and no exponent."""
    distinct, places = distinct_cells(cells)
    return coded_texts(map(text_of, _shortest(distinct).to_pylist()), places)


def _shortest(values: pa.Array) -> pa.Array:
    """Through text, a float's 1.99 stays 1.99 instead of 1.9900000095."""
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


def as_number(cells: pa.ChunkedArray, mark: str | None) -> tuple[Array, pd.Categorical]:
    """Finite numbers or NaN, and the cells that were misread: see `misread`. `mark` is the file's
    decimal mark, where that is known."""
    kind = cells.type
    wrong = coded_texts([], np.full(len(cells), -1, dtype=np.int8))
    if kind == pa.float64() or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        numbers = np.asarray(cells.cast(pa.float64(), safe=False))
    else:
        distinct, places = distinct_cells(cells)
        if pa.types.is_floating(distinct.type) or pa.types.is_decimal(distinct.type):
            found = np.asarray(distinct.cast(pa.string()).cast(pa.float64()))
        else:
            found, texts = _parse_all(distinct.cast(pa.string()), mark)
            wrong = coded_texts(texts, places)
        numbers = np.r_[found, np.nan][places]
    return np.where(np.isinf(numbers), np.nan, numbers), wrong


def _parse_all(texts: pa.Array, mark: str | None) -> tuple[Array, Array]:
    plain = pc.match_substring_regex(texts, _PLAIN)
    if mark != ".":
        plain = pc.and_not(plain, pc.match_substring_regex(texts, _AMBIGUOUS))
    numbers = np.array(pc.if_else(plain, texts, None).cast(pa.float64()))
    wrong = np.full(len(texts), None)
    for at in np.flatnonzero(~np.isfinite(numbers)).tolist():
        text = texts[at].as_py() or ""
        numbers[at] = parse_number(text, mark)
        wrong[at] = None if math.isfinite(numbers[at]) else misread(text, mark)
    return numbers, wrong


def parse_number(text: str, mark: str | None) -> float:
    bare = _bare(text)
    if bare.lower() in (*YES, *NO):
        return float(bare.lower() in YES)
    if re.match(_AMBIGUOUS, bare):
        if mark is None:
            return math.nan
        comma = mark == ","
    else:
        comma = not _POINT.fullmatch(bare) or bool(re.match("[-+]?0,", bare))
    if not (_COMMA if comma else _POINT).fullmatch(bare):
        return math.nan
    plain = bare.replace(".", "").replace(",", ".") if comma else bare.replace(",", "")
    return float(plain) / (100 if "%" in text else 1) if re.match(_PLAIN, plain) else math.nan


def _bare(text: str) -> str:
    """Without currency and spacing, and with an accountant's '(5)' or '5-' as '-5'."""
    bare = _DRESSING.sub("", text.strip(_PADDING).translate(_NARROW))
    bare = "".join(char for char in bare if unicodedata.category(char) != "Sc")
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", bare)


def misread(text: str, mark: str | None) -> str | None:
    """For a cell that gave no number: None if it is blank, else its text after a sign. The sign is
    '?' for '1,234' in a file that gives no clue to its decimal mark, and '=' for any other."""
    if text.strip(_PADDING).lower() in EMPTY:
        return None
    return ("?" if mark is None and re.match(_AMBIGUOUS, _bare(text)) else "=") + text.strip()
