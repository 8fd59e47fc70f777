"""Reads TOML, and says in words what is wrong with it."""

import re
import tomllib
from typing import Any

from adept_actors.errors import TopologyError

MAX_TOML_NESTING = 20

_TEXT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*')


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    bare = _TEXT.sub("", text)
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if bracket.group() in "[{" else -1
        if depth > MAX_TOML_NESTING:
            line = bare.count("\n", 0, bracket.start()) + 1
            raise TopologyError(f"{origin}, line {line}: is nested past the limit of {MAX_TOML_NESTING}.")
    # The parser's time grows with the square of a dotted key's length.
    if dotted := re.search(rf"(?m)^(?:[^.,=\n]*\.){{{MAX_TOML_NESTING}}}", bare):
        line = bare.count("\n", 0, dotted.start()) + 1
        raise TopologyError(f"{origin}, line {line}: is nested past the limit of {MAX_TOML_NESTING}.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(at.group(1)) - 1].strip()[:80] if at else ""
        detail = f"\n    line: {shown}" if shown else ""
        if set(shown) & set("“”‘’"):
            detail += "\n    Use straight quotes."
        elif shown.count("{") > shown.count("}"):
            detail += "\n    A table in { } must end on the line where it begins."
        raise TopologyError(f"{origin}: is not valid TOML: {error}.{detail}") from None
