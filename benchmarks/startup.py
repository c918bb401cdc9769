"""A small solve as a whole process, against importing the libraries that it needs."""

import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Comparison, best_times


def compare() -> Iterator[Comparison]:
    run = partial(subprocess.run, check=True, capture_output=True)
    own_command = [str(Path(sysconfig.get_path("scripts")) / "smod"), "solve", "k_out_of_n"]
    imports = [sys.executable, "-c", "import numpy, scipy.sparse.linalg"]
    (own, _), (peer, _) = best_times(partial(run, own_command), partial(run, imports), repeats=20)
    remark = f"smod takes {own / peer:.2f} times as long"
    yield Comparison("`smod solve k_out_of_n`, whole process", "`import numpy, scipy.sparse.linalg`", own, peer, remark)
