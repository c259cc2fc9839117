"""Running a script in a real child process."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]


def start(script, *arguments, cwd=ROOT, **environment):
    settings = {"PYTHONPATH": str(ROOT), "NUMBA_NUM_THREADS": "2"} | environment
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)],
        env={k: str(v) for k, v in (os.environ | settings).items() if v is not None},
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(child):
    """Return what it printed and what it said on stderr; it must succeed."""
    try:
        printed, said = child.communicate(timeout=400)
    finally:
        child.kill()
    assert child.returncode == 0, said
    return printed, said


def run(script, *arguments, **environment):
    return finish(start(script, *arguments, **environment))
