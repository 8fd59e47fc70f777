"""Values in the units that a person would use."""

import math
import re

_PREFIXES = {"T": 12, "G": 9, "M": 6, "k": 3, "": 0, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
_POWERS = {**_PREFIXES, "u": -6, "μ": -6}
_WITH_PREFIX = re.compile(rf"([{''.join(_POWERS)}]?)(Hz|s|V|A|W)")


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The unit that suits values of this size, after the factor that converts them to it."""
    if not (size and (known := _WITH_PREFIX.fullmatch(unit))):
        return 1.0, unit
    power = min(max(3 * math.floor((math.log10(abs(size)) + _POWERS[known[1]]) / 3), -15), 12)
    prefix = next(own for own, exponent in _PREFIXES.items() if exponent == power)
    return 10.0 ** (_POWERS[known[1]] - power), prefix + known[2]


def readable(value: float, unit: str, precision: float) -> str:
    """With the prefix that suits it, and enough digits to show a change of `precision`."""
    digits = 1 + math.floor(math.log10(max(abs(value) / precision, 1)))
    factor, unit = prefixed(value, unit)
    return f"{value * factor:.{min(max(digits, 3), 15)}g} {unit}".rstrip()


def rounded(value: float, unit: str) -> str:
    """To two digits, as suits an uncertainty."""
    return readable(float(f"{value:.2g}"), unit, math.inf)


def change(start: float, end: float, unit: str, scale: float) -> tuple[str, str, str]:
    """The start, the end and their difference, such as 5.190089 GHz, 5.190131 GHz and +42 kHz."""
    precision = min(abs(end - start) / 10 or scale, scale / 1000)
    difference = ("+" if end >= start else "") + readable(end - start, unit, math.inf)
    return readable(start, unit, precision), readable(end, unit, precision), difference


def change_in_words(name: str, start: float, end: float, unit: str, scale: float) -> str:
    return "{} from {} to {} ({})".format(name, *change(start, end, unit, scale))
