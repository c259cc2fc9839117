"""The `qcore` command. Exit status: 0 solved, 1 no acceptable solution, 2 bad input."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import qcore

_COMMANDS = {
    "demo": "solve 100,000 problems and then a SciPy model, and check both against SciPy",
    "warm": "compile ahead of time, as when an image is built",
    "bench": "compare methods on a problem, or rerun a paper's table",
    "fit": "fit a formula to a table, with no starting guess",
    "reconcile": "reconcile plant measurements with their balances",
    "blend": "find the most profitable gasoline recipes",
    "sensor": "train a soft sensor, or predict with one",
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qcore", description="Compiled black-box optimisation.")
    parser.add_argument("--version", action="version", version=f"qcore {qcore.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + "."
        )
        if name == chosen:  # only this one is imported, so that --help is quick
            importlib.import_module(f"qcore.cli.{name}").add_arguments(command)
    return parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"qcore: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = _parser(words[0] if words else None).parse_args(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = int(importlib.import_module(f"qcore.cli.{words[0]}").run(arguments))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError) as error:
        print(f"qcore: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("qcore: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return status
