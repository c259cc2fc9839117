"""The flags with which `reconcile` and `blend` steer the engine."""

import argparse
from collections.abc import Iterable
from typing import Any

from qcore.cli import _output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-evals",
        type=int,
        metavar="N",
        help="how many starts the default makes, or how many points a named method tries",
    )
    parser.add_argument(
        "--option",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="an option of the named method, such as generations=200; may be repeated",
    )
    _output.add_common_arguments(parser)


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "method": arguments.method,
        "options": assignments("--option", arguments.option) or None,
        "max_evals": arguments.max_evals,
        "seed": arguments.seed or 0,  # the same files give the same answer unless told otherwise
    }


def assignments(flag: str, texts: Iterable[str]) -> dict[str, Any]:
    values = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}")
        values[name] = _typed(value)
    return values


def _typed(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
