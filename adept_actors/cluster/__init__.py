"""Work spread over processes or a Dask cluster. Private."""

from adept_actors.cluster._pools import Pool, open_pool

__all__ = ["Pool", "open_pool"]
