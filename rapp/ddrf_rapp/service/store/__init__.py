"""SQLite: each site's state, history, usual week, loads and losses. One process at a time."""

from ddrf_rapp.service.store.file import FILE_NAME, DamagedStoreError
from ddrf_rapp.service.store.recovery import recover
from ddrf_rapp.service.store.store import Record, Retention, Store
from ddrf_rapp.service.store.tables import FORMAT

__all__ = ["FILE_NAME", "FORMAT", "DamagedStoreError", "Record", "Retention", "Store", "recover"]
