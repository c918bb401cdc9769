"""Which parameter, decision or measure each column of a table stands for."""

import difflib
import re
from typing import NamedTuple

from smod._analyses.problems import measure_names, source_of
from smod._input.tables.sheet import Sheet, folded, name_and_unit
from smod.compiler.problem import Problem
from smod.compiler.settings import canonical_key
from smod.statelang.errors import choices, suggestion
from smod.statelang.syntax import Average
from smod.statelang.vocabulary import MEASURES

_ELEMENT = re.compile(r"(.+?)[ _]?[\[({]? ?(-?\d{1,9}(?:(?:, ?|_|\]\[)-?\d{1,9})*) ?[\])}]?")
_MISSPELT = 0.8  # similarity to a name of the model, from which a column is not just a remark


class Column(NamedTuple):
    position: int
    key: str  # as in `c[0]`
    kind: str  # "param", "decide" or "measure"


class Names:
    def __init__(self, problem: Problem) -> None:
        declarations = problem.compiler.checked.declarations
        self._kinds: dict[str, str] = {name: "measure" for name in _measures(problem) if "[" not in name}
        self._kinds |= {name: d.kind for name, d in declarations.items() if d.kind in ("param", "decide", "measure")}
        self._lacks_down = source_of(problem).prism and "availability" not in self._kinds
        self._arrays = [name for name in self._kinds if name in declarations and declarations[name].dimensions]

    def is_known(self, heading: str) -> bool:
        return bool(self._keys(heading))

    def columns(self, sheet: Sheet) -> tuple[list[Column], list[str]]:
        """The columns that the model knows, and a warning for each of the others."""
        known: dict[str, Column] = {}
        warnings = []
        for position, heading in enumerate(sheet.header):
            keys = self._keys(heading)
            if len(keys) > 1:
                cause = f"the column '{heading}' may be {' or '.join(map(repr, keys))}"
                raise sheet.error(None, position, cause, "write it as the model does")
            if keys and keys[0] in known:
                raise sheet.error(None, position, f"two columns give '{keys[0]}'", "remove or rename one of them")
            if keys:
                known[keys[0]] = Column(position, keys[0], self._kinds[keys[0].partition("[")[0]])
            elif any(row[position] for row in sheet.rows):
                warnings.append(self._ignored(sheet, position))
        if not any(column.kind == "measure" for column in known.values()):
            measures = [name for name, kind in self._kinds.items() if kind == "measure"]
            fix = f"name a column after one; {choices('', measures, 'measures')}"
            raise sheet.error(None, None, "no column is a measure of the model, so there is nothing to compare", fix)
        return list(known.values()), warnings

    def _ignored(self, sheet: Sheet, position: int) -> str:
        heading = sheet.header[position]
        name = name_and_unit(heading)[0][:100]
        hint = suggestion(name, self._kinds)
        if self._lacks_down and folded(name) in map(folded, MEASURES):
            hint = "it may need --down"
        if difflib.get_close_matches(folded(name), map(folded, self._kinds), cutoff=_MISSPELT):
            raise sheet.error(None, position, f"the model has no parameter or measure '{heading}'", hint)
        if not heading:
            return f"column {position + 1} is ignored, since it has no name"
        return f"the column '{heading}' is ignored, since the model has no such name" + (f"; {hint}" if hint else "")

    def _keys(self, heading: str) -> list[str]:
        for text in (heading[:200], name_and_unit(heading[:200])[0]):
            if names := _spelt_as(text, list(self._kinds)):
                return names
            if (match := _ELEMENT.fullmatch(text)) and (names := _spelt_as(match[1], self._arrays)):
                indices = ",".join(re.findall(r"-?\d+", match[2]))
                return [canonical_key(f"{name}[{indices}]") for name in names]
        return []


def _measures(problem: Problem) -> list[str]:
    checked = problem.compiler.checked
    if not checked.tree.source.prism:
        return measure_names(problem, None)
    # It cannot be lowered yet if the table is to give its undefined constants.
    return [*checked.measures, *(line.name for line in checked.tree.statements if isinstance(line, Average))]


def _spelt_as(text: str, names: list[str]) -> list[str]:
    wanted = folded(text.replace(" (", "("))
    return [text] if text in names else [name for name in names if folded(name) == wanted]
