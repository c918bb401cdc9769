"""`--against MODEL`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from smod._cli.options import given_down, opened, pairs

if TYPE_CHECKING:
    from smod._model import Model


@contextlib.contextmanager
def opened_with_rival(
    path: str, against: str | None, settings: Iterable[str], max_states: int | None
) -> Iterator[tuple[Model, Model | None]]:
    """Each setting applies to whichever of the two models declares it."""
    from smod._loading import load

    given = pairs(settings, "--set")
    if not against:
        with opened(path, settings, max_states) as model:
            yield model, None
        return
    rival = load(against).with_options(max_states=max_states)
    from smod._analyses.problems import declared_as, source_of
    from smod._model import problem_of

    if source_of(problem_of(rival)).prism:
        rival = rival.with_options(down=given_down())
    theirs = {key: value for key, value in given.items() if declared_as(problem_of(rival), key)}
    with opened(path, (), max_states) as model:
        own = {key: value for key, value in given.items() if declared_as(problem_of(model), key) or key not in theirs}
        yield model.set(own), rival.set(theirs)
