"""The one page, as a file that needs nothing else. A run, a live run and a record differ only in its data."""

import base64
import functools
import gzip
import hashlib
import json
from importlib import resources
from string import Template

from adept_actors.report._page_parts import Data


def page(head: Data, body: Data, *, version: str | None = None) -> str:
    """`head` is the first screen, and `body` the rest. With a `version`, the page asks its server for news."""
    template, style, script = (
        resources.files(__package__).joinpath(f"_page.{ending}").read_text("utf-8")
        for ending in ("html", "css", "js")
    )
    library, library_hash = _plotly()
    data = json.dumps(
        {"head": head, "body": body, "version": version}, ensure_ascii=False, separators=(",", ":")
    )
    return Template(template).substitute(
        scripts_allowed=f"{_hash(script)} {library_hash}",
        server_allowed="'self'" if version else "",
        style=style,
        data=data.replace("<", "\\u003c"),  # or a name could end the element that holds it
        script=script,
        library=library,
    )


@functools.cache
def _plotly() -> tuple[str, str]:
    """Compressed, it takes under half the space, and the first screen does not wait for it to be parsed."""
    source = resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
    return base64.b64encode(gzip.compress(source.encode(), 4, mtime=0)).decode(), _hash(source)


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
