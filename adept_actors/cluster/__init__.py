"""Work spread over processes or a Dask cluster. Private."""

from adept_actors.cluster._opening import open_pool
from adept_actors.cluster._pools import Pool, Worker
from adept_actors.cluster._regions import in_regions
from adept_actors.cluster._remote_object import RemoteObject

__all__ = ["Pool", "RemoteObject", "Worker", "in_regions", "open_pool"]
