"""Each model in tests/bad_models is refused with the message in the text file beside it."""

import pickle
from pathlib import Path

import pytest

import smod

FOLDER = Path(__file__).parents[1] / "bad_models"
NAMES = sorted({path.stem for path in FOLDER.iterdir()})


@pytest.mark.parametrize("name", NAMES)
def test_message(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    with pytest.raises(smod.InputError) as caught:
        smod.load(f"{name}.smod").check()
    error = caught.value
    assert f"{error}\n" == Path(f"{name}.txt").read_text(encoding="utf-8")
    assert str(error).startswith(f"{name}.smod:{error.line}:{error.column}: error: ")
    assert error.fix
    assert str(pickle.loads(pickle.dumps(error))) == str(error)
