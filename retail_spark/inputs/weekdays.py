"""Parse weekdays as people list them: 'Mon, Thu', 'mon-fri', 'Tuesday/Friday' or '1 4'."""

import re
import typing

from retail_spark.errors import InputError
from retail_spark.options.inputs import Weekday

_NAMES = typing.get_args(Weekday)


def weekday_bits(text: str, where: str) -> int:
    """Return a bit mask of the listed days, with Monday as the lowest bit.

    Days may be numbered from 1 for Monday to 7. A range such as 'Sat-Mon' wraps around.
    """
    normalised = re.sub(r"\s*(?:-|\u2013|\bto\b)\s*", "-", text.lower())
    normalised = normalised.replace("weekdays", "mon-fri")
    normalised = re.sub(r"daily|every ?day|all", "mon-sun", normalised)
    normalised = re.sub(r"\band\b", " ", normalised)
    ranges = re.findall(r"[^\W\d]+(?:-[^\W\d]+)?|\d(?:-\d)?", normalised)
    bits = 0
    for day_range in ranges or [text]:
        ends = [_day(word, text, where) for word in day_range.split("-")]
        length = (ends[-1] - ends[0]) % 7 + 1
        for day in range(ends[0], ends[0] + length):
            bits |= 1 << (day % 7)
    return bits


def _day(word: str, text: str, where: str) -> int:
    """Return the weekday, from 0 for Monday, that a number or the start of a name stands for."""
    matches = [
        day
        for day, name in enumerate(_NAMES)
        if word == str(day + 1) or (word and name.startswith(word))
    ]
    if len(matches) != 1:
        raise InputError(
            f"{where}: order_days is '{text}'. List weekdays, as in 'Mon, Thu' or 'Mon-Fri'."
        )
    return matches[0]
