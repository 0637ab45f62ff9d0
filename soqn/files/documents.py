"""TOML, YAML and JSON files as plain tables."""

import json
import tomllib
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError


def read_document(path: Path) -> Any:
    """The content of a TOML, YAML or JSON file. Its errors name the file."""
    parsers = {".toml": tomllib.loads, ".json": json.loads, ".yaml": yaml.safe_load, ".yml": yaml.safe_load}
    try:
        return parsers[path.suffix.lower()](path.read_text("utf-8"))
    except (KeyError, OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
