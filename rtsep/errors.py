"""The one kind of error that rtsep raises, and the checks that several layers share."""

import difflib
import math
from collections.abc import Collection
from numbers import Real


class RtsepError(Exception):
    """Something the caller can put right. The message names the cause and the fix."""


def check_choice(what: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise raise, naming the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    raise RtsepError(f"Unknown {what} {value!r}. {hint}Choose from: {', '.join(choices)}.")


def check_number(what: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float if it lies in [low, high]; otherwise raise."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not low <= number <= high:
        raise RtsepError(f"{what} must be a number from {low:g} to {high:g}, not {value!r}.")
    return number


def check_count(what: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int if it is a whole number in [low, high]; otherwise raise."""
    number = check_number(what, value, low, high)
    if not number.is_integer():
        raise RtsepError(f"{what} must be a whole number, not {value!r}.")
    return int(number)
