"""Private. The bundled models, and their look-up by name."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.smod"))}
