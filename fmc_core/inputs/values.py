"""Numbers and names as people write them."""

import difflib
import hashlib
import json
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from decimal import Context, Decimal, InvalidOperation

from fmc_core.errors import FmcError

_LARGEST_EXPONENT = 300
_LONGEST_SHOWN, _MOST_PLAIN_DIGITS = 32, 9


def parse_decimal(value: object) -> Decimal | None:
    """`1e7`, `10_000_000` and ` 0.3 ` as exact numbers; None for anything that is not a finite number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        return None
    try:
        number = Decimal(str(value).replace("\N{MINUS SIGN}", "-"))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def exact_decimal(name: str, value: object) -> str:
    """One spelling for each value, so that `5`, `5.0` and `0.5e1` name the same run."""
    number = parse_decimal(value)
    if number is None:
        raise FmcError(f"{name} must be a finite decimal number, not {value!r}")
    if not number:
        return "0"
    if abs(number.adjusted()) > _LARGEST_EXPONENT:
        raise FmcError(f"{name} = {value} is outside the range of a double")
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def exact_parameter(name: str, value: object) -> str:
    """A number, or an array of them as text such as `[[1,0],[0,0.5]]`."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        try:
            value = json.loads(re.sub(r"[^][,\s]+", lambda number: json.dumps(number[0]), value))
        except ValueError:
            raise FmcError(f"{name} must be a list such as [1, 2.5, 3], not {value!r}") from None
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return exact_decimal(name, value[()] if hasattr(value, "ndim") else value)  # type: ignore[index]
    rows = [exact_parameter(name, each) for each in value]
    if len({re.sub(r"[^][,]", "", row) for row in rows}) != 1 or isinstance(value, Mapping | Set):
        raise FmcError(f"{name} must be a number or a list of them, with rows of equal length")
    return f"[{','.join(rows)}]"


def parameter_values(text: str) -> object:
    """From `exact_parameter`'s text: a Decimal, or nested lists of them."""
    return json.loads(text, parse_float=Decimal, parse_int=Decimal)


def abbreviated(text: str) -> str:
    """A parameter's text, short enough for a title or a message."""
    is_long = text.startswith("[") and len(text) > _LONGEST_SHOWN
    digest = hashlib.sha256(text.encode()).hexdigest()[:6]
    return f"[{text.count(',') + 1} values, {digest}]" if is_long else text


def briefly(text: str) -> str:
    """As `abbreviated`, and a number of many digits with an exponent, if that is shorter. It stays exact."""
    if text.startswith("[") or len(text) <= _MOST_PLAIN_DIGITS:
        return abbreviated(text)
    return min(text, f"{Decimal(text).normalize(Context(prec=len(text))):e}", key=len)


def whole_number(value: object) -> int:
    number = parse_decimal(value)
    if number is None or number != number.to_integral_value():
        raise ValueError("must be a whole number")
    if number.adjusted() > _LARGEST_EXPONENT:
        raise ValueError("is far too large")
    return int(number)


def real_number(value: object) -> float:
    """As `parse_decimal`, and powers of two such as `2^-13` too."""
    if power := re.fullmatch(r"2\s*(?:\^|\*\*)\s*(-?\d{1,3})", str(value).strip()):
        return 2.0 ** int(power[1])
    number = parse_decimal(value)
    if number is None or number.adjusted() > _LARGEST_EXPONENT:
        raise ValueError("must be a finite number")
    return float(number)


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    by_lower_case = {each.lower(): each for each in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"unknown {what} '{name}'; did you mean '{by_lower_case[close[0]]}'?"
    return f"unknown {what} '{name}'; the choices are: {', '.join(by_lower_case.values()) or 'none'}"
