"""Settings from a TOML file, overridden by `DDRF_*` variables, with a hint at how to mend one that is refused."""

import difflib
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from ddrf_policies import InputError
from ddrf_profiling.documents import explain
from ddrf_profiling.text import read_text

_PATH_KEYS = ("model", "_file", "_dir", "folder")
_WRONG_SHAPE = ("_type", "_parsing", "_mismatch", "missing")  # how pydantic's names for such faults end
_FEW_KEYS = 3


class FileSettings(BaseSettings):
    """The base of the service's and the agent's settings. A variable wins over the file."""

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
        """The settings in a TOML file, or else an `InputError` that says how to mend it."""
        document = read_toml(path)
        try:
            # BaseSettings would take such keys for options of its own.
            for key in document:
                if key.startswith("_"):
                    raise InputError(f"{key}: is not a known key")
            return cls(**_anchored(document, path.absolute().parent))
        except ValidationError as error:
            raise InputError(f"{path}: {explain(error)}{_hint(cls, error)}") from error
        except (SettingsError, InputError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from error


def read_toml(path: Path) -> dict[str, Any]:
    """The top table of a TOML file, or else `InputError`."""
    try:
        return tomllib.loads(read_text(path, limit=16 * 2**20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from error


def _anchored(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A table with its paths made relative to the file's folder, wherever the process was started."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _anchored(value, folder)
        is_path = isinstance(value, str) and key.endswith(_PATH_KEYS)
        return folder / Path(value).expanduser() if is_path else value

    return {key: anchor(key, value) for key, value in table.items()}


def _hint(model: type[BaseModel], error: ValidationError) -> str:
    """What to do about the first fault: the variable that set it, the key that was meant, or the right shape."""
    faults = error.errors()
    unknown = next((fault["loc"] for fault in faults if fault["type"] == "extra_forbidden"), None)
    variable = "DDRF_" + "__".join(map(str, unknown or faults[0]["loc"])).upper()
    if variable in os.environ:
        return f" (set by {variable})"
    if unknown:
        key = str(unknown[-1])
        alike = difflib.get_close_matches(key, _keys(BaseModel) - {key}, n=1, cutoff=0.75)
        return f"; did you mean {alike[0]}?" if alike else ""
    if faults[0]["type"].endswith(_WRONG_SHAPE):
        shape = _shape_of(model, faults[0]["loc"])
        return f"; write it as {shape}" if shape else ""
    return ""


def _keys(model: type[BaseModel]) -> set[str]:
    """The keys of a model and of all its subclasses, as far as they belong to this package."""
    own = set(model.model_fields) if model.__module__.startswith("ddrf_rapp") else set()
    return own.union(*map(_keys, model.__subclasses__()))


def _shape_of(model: type[BaseModel], place: Sequence[str | int]) -> str | None:
    """The setting at this place as a line of TOML, with N for any number. None if there is no such setting."""
    kind: Any = model
    for key in place:
        if _is_table(kind) and key in kind.model_fields:
            field = kind.model_fields[key]
            if key == place[-1] and field.examples:
                return f'{key} = "{field.examples[0]}"'
            kind = _bare(field.annotation)
        elif get_origin(kind) is dict:
            kind = _bare(get_args(kind)[1])
        else:
            return None
    return f"{place[-1]} = {_value_shape(kind)}" if place else None


def _value_shape(kind: Any) -> str:
    if _is_table(kind):
        return _table_shape(kind)
    if get_origin(kind) is dict:
        return f"{{ NAME = {_value_shape(_bare(get_args(kind)[1]))} }}"
    if get_origin(kind) is tuple:
        return '["...", "..."]'
    if get_origin(kind) is Literal:
        return f'"{get_args(kind)[0]}"'
    return {bool: "true", int: "N", float: "N"}.get(kind, '"..."')


def _table_shape(model: type[BaseModel]) -> str:
    """An inline table with all the keys of a small model. Of a large one, the required keys or the most telling."""
    fields = model.model_fields
    keys = list(fields)
    if len(keys) > _FEW_KEYS:
        keys = [key for key in keys if fields[key].is_required()] or ["url" if "url" in keys else keys[0]]
    pairs = [f"{key} = {_value_shape(_bare(fields[key].annotation))}" for key in keys]
    return f"{{ {', '.join(pairs)} }}"


def _bare(kind: Any) -> Any:
    """A type without its constraints, and without the None of a setting that may be left out."""
    while get_origin(kind) in (Annotated, Union, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    return kind


def _is_table(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
