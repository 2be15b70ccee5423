"""SQLite: each site's holdings, history, usual day and loads. One process at a time."""

from ddrf_rapp.service.store.file import FILE_NAME, FORMAT, DamagedStoreError, recover
from ddrf_rapp.service.store.records import Record
from ddrf_rapp.service.store.store import Retention, Store

__all__ = ["FILE_NAME", "FORMAT", "DamagedStoreError", "Record", "Retention", "Store", "recover"]
