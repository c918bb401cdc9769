"""Names, numbers and comments as the PRISM language writes them, and the parts that both forms of a file share."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath

from smod._version import VERSION
from smod.statelang.vocabulary import MEASURES

# The manual's keywords and functions, then the words that Storm or either tool's properties also claim.
_RESERVED = """
    A bool C clock const ctmc double dtmc E endinit endinvariant endmodule endobservables endrewards endsystem F false
    filter formula func G global I init int invariant label max mdp min module nondeterministic observable observables
    of P Pmax Pmin pomdp popta prob probabilistic pta R rate rewards Rmax Rmin S stochastic system true U W X
    maxmax maxmin minmax minmin Pmaxmax Pmaxmin Pminmax Pminmin Rmaxmax Rmaxmin Rminmax Rminmin
    ceil floor log mod pow round
    cos ctmdp deadlock endplayer LRA ma multi player quantile sin smg T atLeastOneOf atMostOneOf exactlyOneOf
"""


class Names:
    """Gives out identifiers, each once."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED.split())
        self._counts: dict[str, int] = {}

    def new(self, wanted: str) -> str:
        spelt = "".join(map(_ascii, unicodedata.normalize("NFKD", wanted.replace("-", "m"))))
        name = stem = re.sub(r"\W+", "_", spelt.rstrip("])"))
        if not re.match(r"[A-Za-z]", stem):
            name = stem = f"x{stem}"
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            name = f"{stem}_{self._counts[stem] if self._counts[stem] > 1 else ''}"
        self._taken.add(name)
        return name


def _ascii(letter: str) -> str:
    if letter.isascii():
        return letter
    if unicodedata.combining(letter):
        return ""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return f"u{ord(letter):04x}"


def real(value: float) -> str:
    """The shortest text that reads back as the same float. It has a point or an exponent, which makes it a double."""
    return repr(float(value))


def comment(text: str) -> str:
    """On one line and in ASCII, whatever a file's name or a model's text holds."""
    line = "".join(_ascii(letter) if letter.isprintable() else " " for letter in unicodedata.normalize("NFKD", text))
    return f"// {' '.join(line.split())}"


def heading(source: str, notes: Iterable[str]) -> list[str]:
    return [comment(f"{PurePath(source).name}, exported by smod {VERSION}."), *map(comment, notes), "", "ctmc", ""]


def labels(down: str, maintenance: str | None) -> list[str]:
    """`down` and `maintenance` are conditions that need no brackets after a `!`."""
    lines = [f'label "down" = {down};', f'label "up" = !{down};']
    return [*lines, f'label "maintenance" = {maintenance};'] if maintenance else lines


def reward_structures(items: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Each measure's lines, which are `CONDITION : AMOUNT`. A built-in rate that is never earned is left out."""
    items = {measure: lines for measure, lines in items.items() if lines or measure not in MEASURES}
    names = Names()
    for label in ("down", "up", "maintenance"):  # a reader may make measures of both labels and rewards
        names.new(label)
    given = {measure: names.new(measure) for measure in sorted(items, key=lambda measure: not is_plain(measure))}
    for measure, lines in items.items():
        yield ""
        yield f'rewards "{given[measure]}"' + ("" if given[measure] == measure else f" {comment(measure)}")
        yield from (f"  {line};" for line in lines or ["true : 0"])  # Storm refuses an empty structure
        yield "endrewards"


def is_plain(name: str) -> bool:
    """Such names are given out first, so that none is lost to the new spelling of another."""
    return name.isascii() and name.isidentifier()
