"""Values in the units that a person would use."""

import math
import unicodedata

_PREFIXES = {12: "T", 9: "G", 6: "M", 3: "k", 0: "", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f"}
# Each spelling's base unit, and its size in that.
_UNITS = {
    unicodedata.normalize("NFKC", prefix + base): (base, 10.0**power)
    for base in ("Hz", "V", "A", "s", "W", "rad")
    for power, prefix in (*_PREFIXES.items(), (-6, "u"))
}
_UNITS |= dict.fromkeys(("deg", "°", "degrees"), ("rad", math.pi / 180))
HERTZ = {name.lower(): name for name in ("Hz", "kHz", "MHz", "GHz")}
"""People write these in any case, and never mean millihertz by "mhz"."""


CLOCKS = {"device": "device time", "wall": "wall-clock time"}


def base_and_size(unit: str) -> tuple[str, float] | None:
    """Such as ("Hz", 1000.0) for kHz. None for a unit that we do not know."""
    return _UNITS.get(unicodedata.normalize("NFKC", unit)) or _UNITS.get(HERTZ.get(unit.lower(), ""))


def size_of(unit: str) -> float:
    return _UNITS[unit][1]


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The unit that suits values of this size, after the factor that converts them to it."""
    base, unit_size = base_and_size(unit) or ("", 1.0)
    if not size or base in ("", "rad"):
        return 1.0, unit
    given = round(math.log10(unit_size))
    power = min(max(3 * math.floor((math.log10(abs(size)) + given) / 3), -15), 12)
    return 10.0 ** (given - power), _PREFIXES[power] + base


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


def duration(seconds: float) -> str:
    """As `--duration` takes it, in the largest unit that gives a whole number."""
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds / size:.12g}{unit}"
    return f"{seconds:.12g}s"


def percent(share: float) -> str:
    """To two digits, and never with an exponent."""
    if 0 < abs(share) < 1e-5:
        return "under 0.001%"
    return f"{float(f'{100 * share:.2g}'):,.5f}".rstrip("0").rstrip(".") + "%"
