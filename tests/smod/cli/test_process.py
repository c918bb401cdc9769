"""What only a whole process shows: signals, pipes, terminals and imports."""

import os
import select
import signal
import subprocess
import sys

import pytest

SMOD = [sys.executable, "-m", "smod"]

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*SMOD, "examples"], stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_progress_on_a_terminal_then_an_interruption(tmp_path):
    output = tmp_path / "table.csv"
    output.write_text("old")
    screen, terminal = os.openpty()
    arguments = [*SMOD, "sweep", "crew", "--set", "n=10", "--over", "scale=1..10000", "-o", output]
    shown = b""

    def read_until(text):
        nonlocal shown
        while text not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += os.read(screen, 4096)

    with subprocess.Popen(
        arguments,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        # A test run in the background would pass on that the signal is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            read_until(b"of 10,000")
            process.send_signal(signal.SIGINT)
            read_until(b"interrupted")
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Traceback" not in shown
    assert output.read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} <= {"table.csv", "table.csv.journal"}


def test_a_small_solve_imports_nothing_heavy():
    script = "import sys; from smod._cli.main import run; run(['solve', 'repairable']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60).stdout.split()
    assert "availability" in words
    assert not {"networkx", "scipy.stats", "scipy.optimize", "sympy", "matplotlib", "rich"} & set(words)
