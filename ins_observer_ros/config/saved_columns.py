"""Stores the ``--column`` flags in a parameter file, in a section that the node does not read."""

import json
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from .yaml_file import read_sections

_SECTION = "log_files"


def read_columns(path: Path) -> list[str]:
    columns = read_sections(path).get(_SECTION, {}).get("columns", [])
    if not (isinstance(columns, list) and all(isinstance(each, str) for each in columns)):
        raise InputError(f'{path}: columns must be a list, such as ["t=millis:ms", "gx=p_rate"]')
    return columns


def columns_yaml(columns: Sequence[str]) -> str:
    """The YAML section for these flags, to be appended after the node's own section."""
    items = "".join(f"      - {json.dumps(each, ensure_ascii=False)}\n" for each in columns)
    return f"{_SECTION}:\n  ros__parameters:\n    columns:\n{items}" if columns else ""
