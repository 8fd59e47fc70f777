"""Writes scores into the manual. There, a comment `<!-- rows: GLOB ... -->` stands before each table."""

import itertools
import re
from fnmatch import fnmatch

from tests.benchmarks.rows import ROWS
from tests.benchmarks.workers import ROOT

PAGE = ROOT / "docs" / "reference" / "benchmarks.md"
_TABLE = re.compile(r"<!-- rows: (.*) -->\n(?:\n?\|.*\n)*")


def matching(globs):
    return [name for name in ROWS if any(fnmatch(name, glob) for glob in globs)]


def shown(value):
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" if abs(value) >= 0.01 else f"{value:.2f}"


def missed(name, figures):
    return {figure: target for figure, target in ROWS[name].at_most if figures[figure] > target}


def with_scores(text, scores):
    """A table stays as it is unless all its rows were measured."""

    def replaced(match):
        names = matching(match[1].split())
        if not scores.keys() >= set(names):
            return match[0]
        groups = itertools.groupby(names, key=lambda name: tuple(scores[name]))
        return f"<!-- rows: {match[1]} -->\n" + "".join(_table(*group, scores) for group in groups)

    return _TABLE.sub(replaced, text)


def _table(figures, names, scores):
    lines = ["", f"| row | {' | '.join(figures)} |", "|---" * (1 + len(figures)) + "|"]
    for name in names:
        cells = map(shown, scores[name].values())
        lines.append(f"| `{name}` | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
