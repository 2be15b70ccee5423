"""SQLite: each site's state, history, usual week, loads and losses. One process at a time."""

from ddrf_rapp.service.store.recovery import recover
from ddrf_rapp.service.store.store import FILE_NAME, DamagedStoreError, Record, Retention, Store

__all__ = ["FILE_NAME", "DamagedStoreError", "Record", "Retention", "Store", "recover"]
