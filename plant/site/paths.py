"""Files that a site file names."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

FOLDER = "folder"  # the key, in pydantic's validation context, of the site file's folder


def site_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get(FOLDER, "."))


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    return site_folder(info) / path


# Relative to the site file, so that a service finds it from any working directory.
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
