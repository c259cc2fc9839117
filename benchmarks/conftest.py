"""The one fixture that every speed suite uses, so that one report can compare them."""

import pytest


@pytest.fixture
def race(benchmark):
    """Time `run` as one entrant of a group; the report gives its ratio to the group's best peer.

    `run()` returns how many `unit`s of useful work it did, such as problems solved. It is called
    once beforehand, unless `warm` is false, so that compiling is not timed. `notes` are printed
    beside the entrant; a test may add to the returned dict afterwards.
    """

    def enter(group, name, run, *, unit, peer=False, rounds=3, warm=True, **notes):
        if warm:
            run()
        benchmark.group = group
        work = benchmark.pedantic(run, rounds=rounds, iterations=1)
        benchmark.extra_info.update(name=name, work=float(work), unit=unit, peer=peer, notes=notes)
        return notes

    return enter
