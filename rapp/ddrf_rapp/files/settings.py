"""Settings from a TOML file, overridden by `DDRF_*` variables."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from ddrf_policies import InputError
from ddrf_profiling.documents import explain
from ddrf_profiling.text import read_text
from ddrf_rapp.files.shapes import shape_of

_PATH_KEYS = ("model", "_file", "_dir", "folder")


class FileSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DDRF_", env_nested_delimiter="__", extra="forbid", frozen=True)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @classmethod
    def load(cls, path: Path) -> Self:
        document = read_toml(path)
        try:
            # BaseSettings would take such keys for options of its own.
            for key in (key for key in document if key.startswith("_")):
                raise InputError(f"{key}: is not a known key")
            return cls(**_anchored(document, path.absolute().parent))
        except ValidationError as error:
            raise InputError(f"{path}: {explain(error)}{_hint(cls, error)}") from error
        except (SettingsError, InputError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from error


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, limit=16 * 2**20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from error


def _anchored(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in the file are relative to the file, wherever the process was started."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _anchored(value, folder)
        return folder / Path(value).expanduser() if isinstance(value, str) and key.endswith(_PATH_KEYS) else value

    return {key: anchor(key, value) for key, value in table.items()}


def _hint(model: type[BaseModel], error: ValidationError) -> str:
    """What to do about the first fault: the variable that set it, the key that was meant, or the right shape."""
    faults = error.errors()
    unknown = next((fault["loc"] for fault in faults if fault["type"] == "extra_forbidden"), None)
    variable = "DDRF_" + "__".join(map(str, unknown or faults[0]["loc"])).upper()
    if variable in os.environ:
        return f" (set by {variable})"
    if not unknown and faults[0]["type"].endswith(("_type", "_parsing", "_mismatch", "missing")):
        shape = shape_of(model, faults[0]["loc"])
        return f"; write it as {shape}" if shape else ""
    known = _keys(BaseModel) - {unknown[-1]} if unknown else ()
    alike = difflib.get_close_matches(str(unknown[-1]), known, n=1, cutoff=0.75) if unknown else []
    return f"; did you mean {alike[0]}?" if alike else ""


def _keys(model: type[BaseModel]) -> set[str]:
    """The keys of all our own models."""
    own = set(model.model_fields) if model.__module__.startswith("ddrf_rapp") else set()
    return own.union(*map(_keys, model.__subclasses__()))
