"""Days of the week as people list them: 'Mon, Thu', 'mon-fri', 'Tuesday/Friday' or '1 4'."""

import re
import typing

from retail_spark.errors import InputError
from retail_spark.options.inputs import Weekday

_NAMES = typing.get_args(Weekday)


def weekday_bits(text: str, where: str) -> int:
    """A bit for each day, Monday's the lowest. Numbers run from 1 for Monday to 7."""
    spelt = re.sub(r"\s*(?:-|\u2013|\bto\b)\s*", "-", text.lower())
    spelt = re.sub(r"daily|every ?day|all", "mon-sun", spelt.replace("weekdays", "mon-fri"))
    bits = 0
    for part in re.findall(
        r"[^\W\d]+(?:-[^\W\d]+)?|\d(?:-\d)?", re.sub(r"\band\b", " ", spelt)
    ) or [text]:
        days = [_day(word, text, where) for word in part.split("-")]
        for day in range(days[0], days[0] + (days[-1] - days[0]) % 7 + 1):
            bits |= 1 << day % 7
    return bits


def _day(word: str, text: str, where: str) -> int:
    found = [
        n for n, name in enumerate(_NAMES) if word == str(n + 1) or (word and name.startswith(word))
    ]
    if len(found) != 1:
        raise InputError(
            f"{where}: order_days is '{text}'. List weekdays, as in 'Mon, Thu' or 'Mon-Fri'."
        )
    return found[0]
