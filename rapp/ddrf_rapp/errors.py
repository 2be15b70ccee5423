"""The two ways to fail. Bad input is `ddrf_policies.InputError`, and exits with status 2; the other is `RunError`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ddrf_policies import InputError


class RunError(RuntimeError):
    """The input was fine, but the run failed. The message is fit to show to a user; the exit status is 1."""


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put a file's name before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
