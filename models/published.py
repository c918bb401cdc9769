"""The published tables that `published.toml` lists."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent


class Known(NamedTuple):
    """A cell in which print and computation are known to differ."""

    line: int
    measure: str
    computed: str
    why: str


class Published(NamedTuple):
    model: str
    table: Path
    credit: str
    settings: Mapping[str, object]
    known: tuple[Known, ...]
    log: str | None = None  # in place of a model, where the table holds the estimates from a failure log


def logs() -> dict[str, Path]:
    """The failure logs that `smod fit` knows by name."""
    return {path.stem: path for path in sorted((_FOLDER / "tables").glob("*_log.csv"))}


def published() -> dict[str, Published]:
    entries = tomllib.loads((_FOLDER / "published.toml").read_text(encoding="utf-8"))
    return {
        name: Published(
            entry.get("model", ""),
            _FOLDER / "tables" / f"{name}.csv",
            entry["credit"],
            entry.get("settings", {}),
            tuple(Known(**known) for known in entry.get("known", ())),
            entry.get("log"),
        )
        for name, entry in entries.items()
    }
