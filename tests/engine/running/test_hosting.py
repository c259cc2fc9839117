"""Living in other programs: signals, forks, threads, caches. Each test is a real process."""

import os
import shutil
import signal

import pytest

from tests import children

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they need fork and signals")

INTERRUPTED = """
    import sys, time
    import numba, numpy as np, qcore
    from tests.objectives import rastrigin

    @numba.njit
    def slow(x, centre):
        total = 0.0
        for k in range(2_000_000):
            total += np.sin(k * x[0])
        return total

    box, centre = [(-5, 5)] * 2, np.zeros(2)
    endless = {"method": "qpso", "max_evals": 1e15}
    huge = {"options": {"population": 100_000}}
    for solve in (
        lambda **k: qcore.minimize(rastrigin, box, centre, **k),
        lambda **k: qcore.minimize(rastrigin, box, centre, jit=False, **k),
        lambda **k: qcore.minimize(slow, box, centre, **huge, **k),
        lambda **k: qcore.minimize_batch(rastrigin, box, [centre] * 9, **k)[0],
    ):
        solve(**endless, max_time=0.3)
        try:
            print("running", flush=True)
            solve(**endless)
        except KeyboardInterrupt as interrupt:
            is_batch = isinstance(interrupt.result, qcore.BatchResult)
            first = interrupt.result[0] if is_batch else interrupt.result
            print(first.status.name, np.isfinite(first.fun), flush=True)
"""


def test_ctrl_c_ends_endless_runs_with_their_result():
    child = children.start(INTERRUPTED)
    try:
        for _ in range(4):
            assert child.stdout.readline() == "running\n"
            with pytest.raises(children.subprocess.TimeoutExpired):
                child.wait(1.0)
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "INTERRUPTED True\n"
    except BaseException:
        child.kill()
        raise
    children.finish(child)


CROWDED = """
    import multiprocessing, os
    from concurrent.futures import ThreadPoolExecutor
    import joblib, numba, numpy as np, qcore
    from tests.objectives import rastrigin

    box, keywords = [(-5, 5)] * 5, {"method": "qpso", "seed": 1}

    def solve(_=None):
        wide = {"population": 20_000, "generations": 2}
        one = qcore.minimize(rastrigin, box, np.ones(5), options=wide, **keywords)
        many = qcore.minimize_batch(rastrigin, box, np.ones((8, 5)), max_evals=500, **keywords)
        return one.fun + many.fun.sum()

    expected = solve()
    print(numba.threading_layer())
    with ThreadPoolExecutor(3) as threads:
        others = [threads.submit(solve) for _ in range(9)]
        assert solve() == expected
        assert [future.result() for future in others] == [expected] * 9
    if (child := os.fork()) == 0:
        os._exit(int(solve() != expected))
    assert os.waitpid(child, 0)[1] == 0
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(solve, range(2)).get(200) == [expected] * 2
    assert joblib.Parallel(2)([joblib.delayed(solve)()]) == [expected]
    for workers in None, 2:
        nested = qcore.minimize(lambda x: solve(), box, max_evals=4, workers=workers, **keywords)
        assert nested.fun == expected

    @numba.njit(parallel=True)
    def parallel_itself(x):
        total = 0.0
        for j in numba.prange(x.size):
            total += x[j]
        return total

    many = qcore.minimize_batch(parallel_itself, box, runs=50, max_evals=400, **keywords)
    assert many.success.all()
"""


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_threads_forks_pools_and_nesting(layer):
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    assert children.run(CROWDED, NUMBA_THREADING_LAYER=layer)[0].split() == [layer]


COUNTING = """
    import numpy as np, qcore
    from numba.core import event
    from qcore.methods.auto.minima import distance
    from qcore.methods.protocol import Search
    from qcore.methods.ranking import rank_of

    search = Search.blueprint(low=1, high=np.array([4.0]), integer=1).build()
    with event.install_recorder("numba:compile") as compiles:
        answer = distance(np.ones(1), np.zeros(1), search) + rank_of(0.0, 0.0, 0.0)
    modules = {e.data["dispatcher"].py_func.__module__ for _, e in compiles.buffer}
    print(answer, qcore.__file__, *sorted(m for m in modules if m.startswith("qcore.")))
"""
MINIMA, RANKING = "qcore.methods.auto.minima", "qcore.methods.ranking"


@pytest.fixture
def install(tmp_path):
    """A private copy of the package, with a cold cache."""
    shutil.copytree(
        children.ROOT / "qcore", tmp_path / "qcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    return {"cwd": tmp_path, "PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": None, "QCORE_QUIET": None}


def test_cache_is_filled_at_once_by_two_then_reused_until_a_source_changes(install, tmp_path):
    racers = [children.start(COUNTING, **install) for _ in range(2)]
    outputs = [children.finish(racer) for racer in racers]
    first, second = (printed.split() for printed, _ in outputs)
    answer, home = first[:2]
    assert second[:2] == [answer, home] and home.startswith(str(tmp_path))
    # Either may load a build that the other has just written, so only together do they make all.
    compiled = sorted({*first[2:], *second[2:]})
    assert any("compiling" in said for _, said in outputs)
    assert (answer, compiled) == ("0.25", [MINIMA, RANKING])
    assert children.run(COUNTING, **install) == (f"{answer} {home}\n", "")

    with (tmp_path / "qcore" / "methods" / "protocol.py").open("a") as imported:
        imported.write("# edited\n")
    assert children.run(COUNTING, **install)[0].split() == [answer, home, MINIMA, RANKING]
    for build in (tmp_path / "qcore" / "__pycache__" / "compiled").glob(f"{MINIMA}-*"):
        build.write_bytes(build.read_bytes()[:-10])
    assert children.run(COUNTING, **install)[0].split() == [answer, home, MINIMA]


def test_nothing_writable_and_no_home(install, tmp_path):
    # Files where the folders would be stop even root, whom permissions do not.
    (tmp_path / "qcore" / "__pycache__").touch()
    (tmp_path / "no home").touch()
    nowhere = {"HOME": tmp_path / "no home", "XDG_CACHE_HOME": None, "PYTHONDONTWRITEBYTECODE": 1}
    assert children.run(COUNTING, **install | nowhere)[0].split()[0] == "0.25"
    assert not list(tmp_path.rglob("*.nbc"))


REPEATED = """
    import gc, resource, sys
    import numpy as np, qcore
    from tests.objectives import rastrigin

    def peak_after(calls, generations):
        box, options = [(-5, 5)] * 3, {"population": 4, "generations": generations}
        keywords = {"method": "qpso", "options": options, "history": True}
        for _ in range(calls):
            qcore.minimize(rastrigin, box, np.ones(3), **keywords)
            qcore.minimize_batch(rastrigin, box, np.ones((4, 3)), **keywords)
        gc.collect()
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, sys.getallocatedblocks()

    before = peak_after(100, 1000)
    peak_after(1, 100_000)
    after = peak_after(1000, 10)
    print(after[0] / before[0], after[1] - before[1])
"""


def test_memory_is_flat_over_many_calls_and_generations():
    growth, new_objects = map(float, children.run(REPEATED)[0].split())
    assert growth < 1.02 and new_objects < 1000
