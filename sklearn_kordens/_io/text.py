"""Columns of text that look like numbers or times which a parser gave up on."""

import re
from collections.abc import Iterable
from typing import Any

#: A number, perhaps with a decimal comma, separators of thousands, a currency or a %.
_NUMBER = re.compile(
    r"[-+−]?[$€£]?(\d+([.,' ]\d{3})*([.,]\d+)?|[.,]\d+)(e[-+]?\d+)? ?[%$€£]?", re.I
)
#: A date with its year first or last, perhaps with a time of day; or a year and month.
_DATE = re.compile(
    r"(\d{4}([-/.]\d\d?){2}|(\d\d?[-/.]){2}\d{4})([T ]\d\d?:\d\d.*)?|\d{4}-(0\d|1[012])"
)
#: What files commonly hold for a missing value: no letter or digit, or such a word.
_GAP = re.compile(r"\W*(na|n/a|n\.a|nan|nat|null|none|missing|unknown)?\W*", re.I)
#: The least fraction of the distinct labels, less those for gaps, that must be numbers
#: or dates. It allows for a few typing errors, but not for levels like 1, 2, 3, "4+".
_MIN_PARSED_FRACTION = 0.9


def misread_text(labels: Iterable[Any]) -> str | None:
    """Say why distinct labels seem to be numbers or times, and how to convert them.

    Returns None if they do not. Digits alone are taken for codes: no parser leaves them
    as text unless it is told to.
    """
    texts = sorted(str(label).strip() for label in labels)
    values = [text for text in texts if not _GAP.fullmatch(text)]
    if not values or all(text.isdigit() for text in texts):
        return None
    dates = [text for text in values if _DATE.fullmatch(text)]
    if len(dates) >= _MIN_PARSED_FRACTION * len(values):
        return (
            f"dates as text, such as {dates[0]!r}. Convert it to times, as with "
            "pandas.to_datetime, or parse_dates in read_csv"
        )
    numbers = [text for text in values if _NUMBER.fullmatch(text)]
    if len(numbers) < _MIN_PARSED_FRACTION * len(values):
        return None
    for text in texts:
        if not _NUMBER.fullmatch(text):
            return (
                f"numbers as text, because of values such as {text!r}. Mark those as "
                "missing, as with na_values in read_csv"
            )
    example = max(numbers, key=lambda text: ("," in text, not text.isdigit()))
    return (
        f"numbers as text, such as {example!r}. Convert it to numbers, as with "
        "pandas.to_numeric, or decimal and thousands in read_csv"
    )
