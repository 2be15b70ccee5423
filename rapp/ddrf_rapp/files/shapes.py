"""How a setting is to be written, read off its type."""

from collections.abc import Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

_FEW_KEYS = 3


def shape_of(model: type[BaseModel], place: Sequence[str | int]) -> str | None:
    """The setting at this place as a line of TOML, with N for any number. None if there is no such setting."""
    kind: Any = model
    for key in place:
        if _is_table(kind) and key in kind.model_fields:
            if key == place[-1] and (examples := kind.model_fields[key].examples):
                return f'{key} = "{examples[0]}"'
            kind = _bare(kind.model_fields[key].annotation)
        elif get_origin(kind) is dict:
            kind = _bare(get_args(kind)[1])
        else:
            return None
    return f"{place[-1]} = {_value(kind)}" if place else None


def _value(kind: Any) -> str:
    if _is_table(kind):
        return _table(kind)
    if get_origin(kind) is dict:
        return f"{{ NAME = {_value(_bare(get_args(kind)[1]))} }}"
    if get_origin(kind) is tuple:
        return '["...", "..."]'
    if get_origin(kind) is Literal:
        return f'"{get_args(kind)[0]}"'
    return {bool: "true", int: "N", float: "N"}.get(kind, '"..."')


def _table(model: type[BaseModel]) -> str:
    """All the keys of a small table. Of a large one, those that it needs, or else its most telling one."""
    fields = model.model_fields
    keys = list(fields)
    if len(keys) > _FEW_KEYS:
        keys = [key for key in keys if fields[key].is_required()] or ["url" if "url" in keys else keys[0]]
    pairs = [f"{key} = {_value(_bare(fields[key].annotation))}" for key in keys]
    return f"{{ {', '.join(pairs)} }}"


def _bare(kind: Any) -> Any:
    """A type without its constraints, and without the None of a setting that may be left out."""
    while get_origin(kind) in (Annotated, Union, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    return kind


def _is_table(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
