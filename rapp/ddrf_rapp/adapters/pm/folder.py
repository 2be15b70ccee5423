"""PM files from a folder that something else fills. They are only ever read."""

import os
from pathlib import Path
from threading import Event

from pydantic import Field

from ddrf_policies import InputError
from ddrf_profiling.text import read_bytes
from ddrf_rapp.adapters.pm.documents import MAX_DOCUMENT_BYTES
from ddrf_rapp.adapters.pm.feed import PmFeed
from ddrf_rapp.terms import Closed

_POLL_SECONDS = 0.5


class FolderSettings(Closed):
    folder: Path = Field(description="Where `.xml` and `.xml.gz` files arrive. Subfolders are not read.")


def is_pm_file(name: str) -> bool:
    return name.lower().endswith((".xml", ".xml.gz")) and not name.startswith(".")


class FolderSource:
    def __init__(self, settings: FolderSettings, feed: PmFeed) -> None:
        self._folder, self._feed = settings.folder, feed
        self._problem: str | None = None

    def problem(self) -> str | None:
        return self._problem

    def run(self, stop: Event) -> None:
        before: set[tuple[float, int, str]] = set()
        read: set[tuple[float, int, str]] = set()
        while True:
            try:
                present, self._problem = self._listing(), None
            except OSError as error:
                present, self._problem = before, f"{self._folder} cannot be read: {error.strerror}"
            else:
                # A file that changed since the last look is still being written.
                for written, _, name in sorted((present & before) - read):
                    self._read(name, written)
                read = present & before
            before = present
            if stop.wait(_POLL_SECONDS):
                return

    def _listing(self) -> set[tuple[float, int, str]]:
        with os.scandir(self._folder) as entries:
            files = [(entry.stat(), entry.name) for entry in entries if is_pm_file(entry.name) and entry.is_file()]
        return {(stat.st_mtime, stat.st_size, name) for stat, name in files if self._feed.is_recent(stat.st_mtime)}

    def _read(self, name: str, written: float) -> None:
        try:
            data = read_bytes(self._folder / name, MAX_DOCUMENT_BYTES)
        except InputError as error:
            self._feed.refuse(str(error))
        else:
            self._feed.take(repr(name), data, written)
