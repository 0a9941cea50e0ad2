"""Reads a site file, and words what is wrong with it."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from plant.errors import InputError
from plant.site.model import Site
from plant.site.paths import FOLDER


def load_site(path: Path) -> Site:
    try:
        data = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    return parse_site(data, str(path), path.absolute().parent)


def parse_site(data: dict[str, Any], origin: str = "site file", folder: Path = Path()) -> Site:
    try:
        return Site.model_validate(data, context={FOLDER: folder})
    except ValidationError as error:
        raise InputError(f"{origin}: {error}") from None
