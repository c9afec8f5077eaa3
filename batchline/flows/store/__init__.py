"""The DuckDB store. Plans are only ever added."""

from batchline.flows.store.connection import StoreBusyError
from batchline.flows.store.store import DEFAULT_PATH, Store

__all__ = ["DEFAULT_PATH", "Store", "StoreBusyError"]
