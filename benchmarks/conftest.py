"""What the speed suites share, so that one report can compare their entrants."""

import os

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


@pytest.fixture
def one_core():
    """Hold to one core a peer with no setting for its threads; it must start them after this."""
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this platform cannot hold a process to one core")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)
