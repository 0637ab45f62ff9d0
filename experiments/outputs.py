"""Checks where results will go, so that no long work ends in a file that can't be written."""

import os
from collections.abc import Sequence
from pathlib import Path

from soqn import InputError

TABLE_FORMATS = (".csv", ".tex")


def check_output_file(path: str | os.PathLike[str], endings: Sequence[str]) -> Path:
    """Creates nothing. Folders that are missing must be possible to make."""
    file = Path(path)
    if file.suffix.lower() not in endings:
        raise InputError(f"Can't tell a format from the name '{file}'. End it in {' or '.join(endings)}.")
    if file.is_dir():
        raise InputError(f"Can't write {file}: it is a folder. Name a file.")
    if file.exists() and not os.access(file, os.W_OK):
        raise InputError(f"Can't write {file}: it is read-only. Name another file.")
    if not file.exists():
        check_output_folder(file.parent)
    return file


def check_output_folder(path: str | os.PathLike[str]) -> Path:
    """Creates nothing. The folder must exist, or be possible to make."""
    folder = Path(path)
    nearest = next(place for place in (folder, *folder.parents) if place.exists() or place.is_symlink())
    if not nearest.is_dir():
        raise InputError(f"Can't write into {folder}: {nearest} is not a folder. Name another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Can't write into {folder}: {nearest} is read-only. Name another place.")
    return folder
