"""Whether a code keeps its number of patterns as it grows."""

from adept_actors.circuits import FAMILIES
from adept_actors.topology._load import assemble
from adept_actors.topology._topology import LoadedTopology

_DISTANCES = (9, 13)  # past the sizes at which a code is all boundary
_ANY_VALUES = {"initial": 0, "bounds": [-1, 1], "scale": 1}


def patterns_are_constant(topology: LoadedTopology) -> tuple[bool | None, str]:
    """The answer, None if it cannot be known, and a sentence for the user if there is something to say."""
    document = topology.document
    family = document["code"].get("family")
    if family and all(distance in FAMILIES[family].distances for distance in _DISTANCES):
        templates = [
            {**_ANY_VALUES, **{key: entry[key] for key in ("name", "each", "gates", "error") if key in entry}}
            for entry in document.get("parameter", [])
            if "each" in entry and "name" in entry
        ]
        sizes = [
            {"format": document["format"], "parameter": templates, "code": {"family": family, "distance": d}}
            for d in _DISTANCES
        ]
        small, large = (len(assemble(size, topology.origin, None).patterns) for size in sizes)
        if large <= small:
            return True, ""
        return False, (
            f"This code has no constant number of patterns, since its checks grow with it: "
            f"{small} at distance {_DISTANCES[0]}, {large} at {_DISTANCES[1]}. Larger is slower to tune."
        )
    patterns = topology.patterns
    if len(patterns) > 3 and sum(map(len, patterns)) < 2 * len(patterns):
        return None, (
            "Few groupings can probe at once: each footprint covers much of this code. If that holds as it "
            "grows, it has no constant number of patterns."
        )
    return None, ""
