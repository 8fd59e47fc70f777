"""Work spread over processes or a Dask cluster. Private."""

from adept_actors.cluster._opening import open_pool
from adept_actors.cluster._pools import Pool
from adept_actors.cluster._regions import in_regions
from adept_actors.cluster._residents import Residents

__all__ = ["Pool", "Residents", "in_regions", "open_pool"]
