"""Hands a PRISM text to Storm."""

import tempfile
from pathlib import Path
from typing import Any

import stormpy


def storm_program(text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.sm"
        path.write_text(text)
        return stormpy.parse_prism_program(path, prism_compatibility=True)
