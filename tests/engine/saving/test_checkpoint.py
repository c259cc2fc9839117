import errno
import json
import os

import numpy as np
import pytest

import qcore
from qcore import CheckpointError, Status
from qcore.engine.saving import checkpoint
from tests import children
from tests.objectives import rastrigin, same_run

BOX = [(-5, 5)] * 3
CENTRES = np.random.default_rng(0).uniform(-3, 3, (6, 3))


def solve(path, bounds=BOX, args=CENTRES[0], **keywords):
    keywords = {"seed": 1, "max_evals": 2000, "method": "qpso"} | keywords
    return qcore.minimize(rastrigin, bounds, args, checkpoint=path, **keywords)


@pytest.fixture
def saved(tmp_path):
    solve(tmp_path / "run.npz", callback=lambda result: result.nit == 3)
    return tmp_path / "run.npz"


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [(-5, 6)] * 3},
        {"args": CENTRES[1]},
        {"seed": 2},
        {"max_evals": 3000},
        {"method": "auto"},
        {"options": {"population": 9}},
        {"target": 1.0},
        {"integrality": True},
    ],
)
def test_other_run_is_refused_by_name(saved, change):
    before = saved.read_bytes()
    with pytest.raises(CheckpointError, match=f"run.npz.*differs in: .*{next(iter(change))}"):
        solve(saved, **change)
    assert saved.read_bytes() == before


def test_other_data_is_refused(tmp_path):
    keywords = {"max_evals": 50, "checkpoint": tmp_path / "run"}
    qcore.minimize_batch(rastrigin, BOX, CENTRES, **keywords)
    with pytest.raises(CheckpointError, match="differs in: data"):
        qcore.minimize_batch(rastrigin, BOX, CENTRES[::-1], **keywords)


def test_damage_is_refused_or_harmless(saved):
    whole, expected, refused = saved.read_bytes(), solve(None), 0
    places = np.random.default_rng(0).integers(len(whole), size=40)
    flipped = [whole[:k] + bytes([whole[k] ^ 0x10]) + whole[k + 1 :] for k in places]
    for damaged in [b"", b"name,value\n", whole[:-1], whole[: len(whole) // 2], *flipped]:
        saved.write_bytes(damaged)
        try:
            assert same_run(solve(saved), expected)  # the flip hit a date or padding
        except CheckpointError as error:
            assert "run.npz" in str(error) and saved.read_bytes() == damaged
            refused += 1
    assert refused > 30


def test_newer_format_is_named(saved):
    arrays = dict(np.load(saved))
    header = json.loads(arrays["header"].tobytes()) | {"format": 99}
    np.savez(saved, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(CheckpointError, match=r"format 99.*upgrade"):
        solve(saved)


def test_unseeded_run_resumes_with_its_own_seed(tmp_path):
    part = solve(tmp_path / "run", seed=None, callback=lambda result: True)
    assert same_run(solve(tmp_path / "run", seed=None), solve(None, seed=part.seed))


def rerun(path, fun, **more):
    keywords = {"seed": 1, "max_evals": 2000, "method": "qpso", "checkpoint": path}
    return qcore.minimize(fun, BOX, CENTRES[0], **keywords, **more)


def test_finished_run_is_evaluated_once_and_rounding_is_no_edit(saved):
    expected, calls = solve(saved), []
    again = rerun(saved, lambda x, c: calls.append(x) or np.float32(rastrigin(x, c)))
    assert same_run(expected, again) and np.array_equal(calls, [expected.x])


def test_edited_function_is_refused(saved, tmp_path):
    before = saved.read_bytes()
    with pytest.raises(CheckpointError, match=r"differs in: the functions .*value at its best"):
        rerun(saved, lambda x, c: 1.01 * rastrigin(x, c))
    assert saved.read_bytes() == before
    rerun(tmp_path / "limited", rastrigin, constraints=qcore.Constraint(lambda x, c: x[0], -9))
    with pytest.raises(CheckpointError, match="violation of the constraints"):
        rerun(tmp_path / "limited", rastrigin, constraints=qcore.Constraint(lambda x, c: -99, -9))
    t, fit = np.arange(5.0), {"checkpoint": tmp_path / "fit", "jit": False}
    qcore.fit(lambda t, a: a * t, t, 2 * t, [(0, 5)], **fit)
    with pytest.raises(CheckpointError, match="the functions"):
        qcore.fit(lambda t, a: a * t * t, t, 2 * t, [(0, 5)], **fit)


@pytest.mark.filterwarnings("ignore:The objective seems noisy")
@pytest.mark.filterwarnings("error:.*another function")
def test_noise_is_no_edit(tmp_path):
    noise = np.random.default_rng(0).normal
    first = rerun(tmp_path / "run", lambda x, c: x @ x + noise())
    for _ in range(20):
        assert same_run(first, rerun(tmp_path / "run", lambda x, c: x @ x + noise()))
    with pytest.warns(UserWarning, match="may be from another function"):
        rerun(tmp_path / "run", lambda x, c: x @ x + 1000 + noise())


def test_work_before_an_exception_is_kept(tmp_path):
    calls = []

    def flaky(x, centre):
        calls.append(x)
        if len(calls) == 130:
            raise ConnectionError
        return rastrigin(x, centre)

    keywords = {"seed": 1, "max_evals": 2000, "method": "qpso", "checkpoint": tmp_path / "run"}
    with pytest.raises(ConnectionError):
        qcore.minimize(flaky, BOX, CENTRES[0], **keywords)
    assert same_run(qcore.minimize(flaky, BOX, CENTRES[0], **keywords), solve(None))
    assert len(calls) == 2002  # the one that failed, and the saved best point


def test_missing_folder_is_found_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        qcore.minimize(pytest.fail, BOX, checkpoint=tmp_path / "absent" / "run")


def test_full_disk_keeps_the_last_good_file(saved, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", no_space)
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    with pytest.warns(UserWarning, match="No space left") as caught:
        assert same_run(solve(saved, callback=lambda _: False), solve(None))
    assert len(caught) == 1
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def test_batch_resumes_in_mid_row_on_other_threads(tmp_path):
    def run(**more):
        keywords = {"seed": 1, "method": "qpso", "max_evals": 100_000, "history": True}
        return qcore.minimize_batch(rastrigin, BOX, CENTRES, **keywords, **more)

    assert Status.MAX_TIME in run(checkpoint=tmp_path / "run", max_time=0, workers=3).status
    run(checkpoint=tmp_path / "run", max_time=0.005, workers=1)
    resumed, expected = run(checkpoint=tmp_path / "run", workers=2), run()
    assert same_run(resumed, expected)
    np.testing.assert_array_equal(resumed.history, expected.history)


KILLED = """
    import os, random, signal, sys, time
    import numpy as np, qcore
    from qcore.engine.saving import checkpoint
    from qcore.engine.running import run as run_module
    from tests.objectives import rastrigin, same_run

    # Saving all the time makes many of the kills land in the middle of a write.
    checkpoint.INTERVAL, checkpoint._RUN_TO_SAVE_RATIO, run_module.SLICE_SECONDS = 0, 0, 0.004
    centres = np.random.default_rng(0).uniform(-3, 3, (150, 6))
    box = [(-5, 5)] * 6

    def single(path):
        return qcore.minimize(rastrigin, box, centres[0], seed=1, max_evals=10**5, checkpoint=path)

    def batch(path):
        return qcore.minimize_batch(rastrigin, box, centres, seed=1, max_evals=2e3, checkpoint=path)

    random.seed(0)
    for solve in single, batch:
        expected, began = solve(None), time.monotonic()
        solve(f"{sys.argv[1]}/{solve.__name__}")
        seconds, kills = time.monotonic() - began, 0
        for attempt in range(200):
            path = f"{sys.argv[1]}/{solve.__name__}{attempt}"
            if (child := os.fork()) == 0:
                solve(path)
                os._exit(0)
            time.sleep(random.uniform(0, seconds))
            os.kill(child, signal.SIGKILL)
            was_killed = os.WIFSIGNALED(os.waitpid(child, 0)[1])
            kills += was_killed and os.path.exists(path)
            assert same_run(solve(path), expected)
            if kills == 10:
                break
        print(kills)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_run_killed_at_twenty_random_moments_resumes_to_the_same_bits(tmp_path):
    assert children.run(KILLED, tmp_path)[0].split() == ["10", "10"]
