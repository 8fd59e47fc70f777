"""Reads TOML, and says in words what is wrong with it."""

import re
import tomllib
from typing import Any

from adept_actors._text import line_nested_past
from adept_actors.errors import TopologyError

MAX_TOML_NESTING = 20

_TEXT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*')


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    bare = _TEXT.sub("", text)
    line = line_nested_past(MAX_TOML_NESTING, bare, "[{", "]}")
    # The parser's time grows with the square of a dotted key's length.
    if not line and (dotted := re.search(rf"(?m)^(?:[^.,=\n]*\.){{{MAX_TOML_NESTING}}}", bare)):
        line = bare.count("\n", 0, dotted.start()) + 1
    if line:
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
