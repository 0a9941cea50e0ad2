"""What the models say about their own keys, so that messages and tables serve every section alike."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from functools import lru_cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


def keys_of(model: type[BaseModel]) -> dict[str, Any]:
    """Each key as the site file spells it, with its type."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that a value may have, None aside, without their constraints."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def models_at(annotation: Any, path: Sequence[str | int] = ()) -> list[type[BaseModel]]:
    """The models that may stand at `path`, a run of keys and indices, within a value of this type."""
    found: list[type[BaseModel]] = []
    for kind in alternatives(annotation):
        container, members = get_origin(kind), get_args(kind)
        if container is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            found += models_at(keys_of(kind).get(str(path[0])), path[1:]) if path else [kind]
        elif path and isinstance(container, type) and members:
            found += models_at(members[-1] if issubclass(container, Mapping) else members[0], path[1:])
    return found


@lru_cache(maxsize=1024)
def kinds_at(model: type[BaseModel], path: tuple[str | int, ...]) -> list[Any]:
    """The types that the key at the end of `path` may have."""
    return [
        kind for section in models_at(model, path[:-1]) for kind in alternatives(keys_of(section).get(str(path[-1])))
    ]


def choices_of(annotation: Any) -> list[str]:
    """The words that a key takes, if it takes one of a few."""
    choices: list[Any] = []
    for kind in alternatives(annotation):
        if get_origin(kind) is Literal:
            choices += get_args(kind)
        elif isinstance(kind, type) and issubclass(kind, Enum):
            choices += [member.value for member in kind]
    return [choice for choice in choices if isinstance(choice, str)]
