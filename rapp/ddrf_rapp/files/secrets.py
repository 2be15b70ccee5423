"""Settings that are secret, and may come from a file."""

from pathlib import Path

from pydantic import SecretStr

from ddrf_policies import InputError
from ddrf_profiling.text import read_text


def reveal(value: SecretStr | None, file: Path | None) -> str | None:
    """A secret from its file if one is named, or else from its setting. An empty setting counts as none."""
    if file is None:
        return value.get_secret_value() if value else None
    secret = read_text(file, limit=2**20).strip()
    if not secret:
        raise InputError(f"{file}: should hold a secret, and is empty")
    return secret
