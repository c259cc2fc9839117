"""The methods' own steps against slow, obvious twins; their threads; and their other readings."""

import numba
import numpy as np
import pytest
from scipy import stats

import qcore
from qcore import kernels, problems
from qcore.compiling.flags import compile_user_function
from qcore.engine.running import lane_pool
from qcore.methods.quantum import cpso, digits, rnaga
from qcore.methods.quantum.merging import merge_sort
from qcore.methods.quantum.rare import pick_places
from qcore.methods.quantum.turning import turn_towards

RANDOM = np.random.default_rng(0)


def solve(method, name, dimension, *, shift=1, seed=1, runs=10, **options):
    problem = problems.get(name, dimension, shift=shift)
    keywords = {"method": method, "options": options, "runs": runs, "seed": seed}
    return qcore.minimize_batch(**problem.arguments, **keywords).fun


@pytest.mark.parametrize(
    ("length", "digit_bits"), [(1, 1), (18, 1), (32, 1), (52, 1), (3, 2), (16, 2), (24, 2)]
)
def test_decoding_by_words(length, digit_bits):
    used = np.array([length, 1, max(1, length - 1), length, length])
    code = digits.Code.blueprint(
        used=used,
        origin=np.full(5, -1.0),
        step=np.full(5, 0.5),
        digits=length,
        digit_bits=digit_bits,
    ).build()
    strings = RANDOM.integers(0, 2**digit_bits, (9, 5 * length), dtype=np.uint8)
    for i, string in enumerate(strings):
        digits.decode(code, strings, i, x := np.empty(5))
        for own, count, value in zip(string.reshape(5, -1), used, x, strict=True):
            gray = int("".join(map(str, own[:count])), 2**digit_bits)
            level = int(2 * (value + 1))
            assert level ^ level >> 1 == gray


@pytest.mark.parametrize("size", [1, 31, 32, 33, 160, 1024, 1025, 5000])
def test_merge_sort_is_stable(size):
    rank, order = RANDOM.integers(-size // 3, size // 3 + 1, size), np.empty(size, np.int64)
    merge_sort.serial(order, order.copy(), rank)
    np.testing.assert_array_equal(order, np.argsort(rank, kind="stable"))


@pytest.mark.parametrize("size", [5, 64, 77, 2500])
def test_turning_only_the_qubits_that_differ(size):
    phase = RANDOM.uniform(-np.pi, np.pi, size)
    alpha, beta = np.cos(phase), np.sin(phase)
    kernels.h_epsilon(alpha, beta, 0.05)
    bits, goal = RANDOM.integers(0, 2, (2, size), dtype=np.uint8)
    expected = alpha.copy(), beta.copy()
    kernels.rotate(*expected, 0.3 * np.sign(alpha * beta) * (goal - bits.astype(float)))
    kernels.h_epsilon(*expected, 0.05)
    turn_towards(alpha, beta, bits, goal, 0.3, 0.05, False, np.empty(size))
    np.testing.assert_allclose([alpha, beta], expected, atol=1e-15)


def test_the_amplitudes_of_a_phase():
    phase, (alpha, beta) = np.linspace(-np.pi / 2, np.pi / 2, 1003), np.empty((2, 1003))
    compile_user_function(lambda a, b, phase: cpso.amplitudes((a, b), (phase,)))(alpha, beta, phase)
    np.testing.assert_allclose([alpha, beta], np.abs([np.cos(phase), np.sin(phase)]), 0, 3e-15)


@pytest.mark.parametrize("probability", [0.0, 0.002, 0.3, 1.0])
def test_each_place_is_picked_with_the_same_probability(probability):
    places, counts = np.empty(20, np.int32), np.zeros(20, int)
    for key in RANDOM.integers(-(2**63), 2**63, 5000):
        counts[places[: pick_places(20, probability, key, places)]] += 1
    for count, trials in [(counts.sum(), 100_000), (counts[0], 5000), (counts[-1], 5000)]:
        assert stats.binomtest(count, trials, probability).pvalue > 1e-4


@pytest.mark.parametrize("method", ["cpso", "qpso", "arqea"])
def test_a_row_that_is_longer_than_a_block_is_searched_to_its_end(method):
    low = np.arange(2100.0)
    options = {"population": 10, "generations": 30} | ({"p": 1} if method == "cpso" else {})
    search = qcore.Optimizer(np.c_[low, low + 1], method=method, options=options, seed=1)
    while not search.done:
        shares = search.ask() - low
        search.tell(values := ((shares[:, -2:] - 0.3) ** 2).sum(axis=1))
    assert values.min() < 1e-3 and 0.15 < shares[0, 1024:].std() < 0.35
    assert abs(np.corrcoef(shares[0, :1024], shares[0, 1024:2048])[0, 1]) < 0.15


@pytest.mark.parametrize("scale", [1.0, 0.05])
@pytest.mark.parametrize("most", [0.2, 1.0])
def test_each_base_mutates_with_its_positions_probability(most, scale):
    chains, probability = np.zeros((200_000, 5), np.uint8), most * np.array([1, 0, 0.5, 0.05, 1])
    rnaga.mutate(chains.reshape(-1), probability, most, scale, 7)
    for column, rate in zip(chains.T, probability * scale, strict=True):
        for base in (1, 2, 3):
            assert stats.binomtest(int((column == base).sum()), column.size, rate / 3).pvalue > 1e-4


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="Numba has one thread")
@pytest.mark.parametrize("method", "ircqea cpso arqea rnaga iqga qea dcqga qpso niche_ga".split())
def test_a_population_of_many_blocks_has_the_same_bits_on_two_threads(method, monkeypatch):
    problem = problems.get("rastrigin", 23, shift=1)
    keywords = {"method": method, "options": {"population": 611}, "max_evals": 30_000, "seed": 2}
    serial = qcore.minimize(**problem.arguments, **keywords, workers=1)
    monkeypatch.setattr(lane_pool, "_WIDE_GENES", 1)
    shared = qcore.minimize(**problem.arguments, **keywords, workers=2)
    assert np.array_equal(serial.x, shared.x) and serial.nit == shared.nit


def test_iqga_on_the_diagonal_solves_only_what_lies_on_it():
    assert solve("iqga", "rosenbrock", 50, shift=None, diagonal=True).max() < 1e-6
    assert solve("iqga", "sphere", 10, diagonal=True).min() > 1000


def test_iqga_spares_its_best_individuals():
    def repeats(mutated):
        options = {"mutated": mutated, "intervals": 1}
        search = qcore.Optimizer([(0, 1)] * 3, method="iqga", options=options, seed=1)
        for _ in range(20):
            search.tell([0.0] * len(x := search.ask()))
        return int(np.isclose(x, x[0], rtol=0, atol=1e-9).all(axis=1).sum())

    assert repeats(0.5) == 5 and repeats(1.0) == 1


def test_children_that_replace_the_worst_gather_the_population():
    def spread(replace):
        options = {"replace": replace, "crossover_period": 1, "generations": 30}
        search = qcore.Optimizer([(0, 9)] * 2, method="rcqea", options=options, seed=1)
        while not search.done:
            points = search.ask()
            search.tell(np.cos(2 * np.pi * points).sum(axis=1))  # 81 equal minima
            if len(points) == 10:
                minima = np.unique(points[:, 0].astype(int)).size
        return minima

    assert spread("worst") < spread("parent")


def test_dcqga_that_keeps_harmful_mutations_is_less_precise():
    undone, kept = (
        solve("dcqga", "sphere", 10, mutation=0.5, undo_mutation=undo) for undo in (True, False)
    )
    assert np.median(undone) < np.median(kept)


@pytest.mark.parametrize(("genes", "intervals"), [(2100, 3), (70, 1), (70, 2)])
def test_a_first_trial_of_iqga_differs_from_the_best_middle_in_one_gene(genes, intervals):
    low, options = np.arange(float(genes)), {"population": 20, "intervals": intervals}
    search = qcore.Optimizer(np.c_[low, low + 1], method="iqga", options=options, seed=1)
    middles = search.ask()
    search.tell(-np.arange(intervals))
    changes = (abs(search.ask() - middles[-1]) > 1e-9).sum(axis=1)
    assert changes.tolist() == [1] * (20 * intervals)
