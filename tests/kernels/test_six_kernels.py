"""Each kernel against a slow, obvious twin, and the properties that the methods rely on."""

import itertools

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features
from scipy import stats

from qcore import kernels
from qcore.kernels._blocks import rows_in_block
from qcore.kernels._bulk_random import bulk_uniform
from qcore.kernels._random import derive, normal_pair
from tests.children import run

SHAPES = [(1, 1), (7, 3), (90, 31), (3, 1500), (0, 4)]


def qubits(shape, seed=0):
    phase = np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)
    return np.cos(phase), np.sin(phase)


def box(genes):
    low = np.linspace(-5, 3, genes)
    return low, low + np.geomspace(1e-3, 100, genes)


def chains(shape, seed=0):
    return np.random.default_rng(seed).integers(0, 4, shape, dtype=np.uint8)


def by_block(shape, key, draw):
    """The random numbers of a kernel: a stream for each block of rows."""
    size = rows_in_block(shape[1]) * shape[1]
    starts = enumerate(range(0, shape[0] * shape[1], size))
    parts = [draw(derive(key, k), min(size, shape[0] * shape[1] - first)) for k, first in starts]
    return np.array([*itertools.chain(*parts)]).reshape(shape)


@numba.njit
def uniforms(stream, count):
    return np.array([bulk_uniform(stream, k) for k in range(count)])


def normals(stream, count):
    pairs = [normal_pair(stream, k) for k in range((count + 1) // 2)]
    return [first for first, _ in pairs] + [second for _, second in pairs[: count // 2]]


def test_bulk_uniforms_are_even_and_independent_within_and_between_streams():
    draws = np.array([uniforms(derive(3, k), 1024) for k in range(1000)])
    assert draws.min() >= 0 and draws.max() < 1
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    cells = (draws * 32).astype(int)
    pairs = [(cells[:, :-lag], cells[:, lag:]) for lag in (3, 30, *2 ** np.arange(10))]
    for one, other in [*pairs, (cells[:-1], cells[1:])]:
        assert stats.chisquare(np.bincount((32 * one + other).ravel())).pvalue > 1e-3
    assert draws.mean(axis=1).std() == pytest.approx((12 * 1024) ** -0.5, rel=0.1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spread", [1e-9, 0.15, 3.0, 1e5, 1e18])
def test_rotate(shape, spread):
    alpha, beta = qubits(shape)
    delta = spread * np.random.default_rng(1).standard_normal(shape)
    expected = (alpha + 1j * beta) * np.exp(1j * delta)
    kernels.rotate(alpha, beta, delta)
    np.testing.assert_allclose(alpha + 1j * beta, expected, rtol=0, atol=1e-15)


def test_amplitudes_stay_normalised_through_many_gates():
    alpha, beta = qubits((20, 30))
    random = np.random.default_rng(2)
    for _ in range(5000):
        kernels.rotate(alpha, beta, random.normal(0, 0.3, alpha.shape))
        kernels.h_epsilon(alpha, beta, 1e-4)
    np.testing.assert_allclose(alpha**2 + beta**2, 1, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("eps", [0, 0.01, 0.5])
def test_h_epsilon(shape, eps):
    alpha, beta = qubits(shape)
    expected = [np.sign(a) * np.sqrt(np.clip(a**2, eps, 1 - eps)) for a in (alpha, beta)]
    kernels.h_epsilon(alpha, beta, eps)
    np.testing.assert_allclose([alpha, beta], expected, rtol=1e-15)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("p", [0, 0.7, 1])
def test_observe(shape, p):
    (alpha, beta), (low, high), out = qubits(shape), box(shape[1]), np.empty(shape)
    kernels.observe(alpha, beta, p, low, high, 5, out)
    seen = np.where(by_block(shape, 5, uniforms) < p, beta, alpha)
    np.testing.assert_allclose(out, low + (high - low) * seen**2, rtol=1e-14, atol=1e-14)
    assert ((low <= out) & (out <= high)).all()


def test_observe_bits():
    beta, out = qubits((3000, 1))[1], np.empty((3000, 1), np.uint8)
    kernels.observe_bits(beta, 5, out)
    np.testing.assert_array_equal(out, by_block(beta.shape, 5, uniforms) < beta**2)


def reflected(x, low, high):
    while not low <= x <= high:
        x = 2 * low - x if x < low else 2 * high - x
    return x


@pytest.mark.parametrize("shape", SHAPES[:-1])
@pytest.mark.parametrize("fine", [True, False])
def test_complementary_mutation(shape, fine):
    (alpha, beta), (low, high), out = qubits(shape), box(shape[1]), np.empty(shape)
    x = low + (high - low) * np.random.default_rng(3).random(shape)
    kernels.complementary_mutation(x, alpha, beta, fine, low, high, 9, out)
    deviation = np.abs(alpha) if fine else np.abs(beta) / np.sqrt(3)
    moved = x + (high - low) * deviation * by_block(shape, 9, normals)
    np.testing.assert_allclose(out, np.vectorize(reflected)(moved, low, high), atol=1e-12)
    assert ((low <= out) & (out <= high)).all()


def test_mutation_is_gaussian_and_keeps_a_pinned_gene():
    shape, low, high = (20_000, 2), np.array([-1.0, 4.0]), np.array([1.0, 4.0])
    x, alpha, out = np.zeros(shape) + np.array([0, 4]), np.full(shape, 0.01), np.empty(shape)
    kernels.complementary_mutation(x, alpha, alpha, True, low, high, 1, out)
    assert stats.kstest(out[:, 0] / 0.02, "norm").pvalue > 0.01 and (out[:, 1] == 4).all()


@pytest.mark.parametrize("shape", [(1, 1), (80, 24), (600, 64), (255, 130), (256, 63)])
def test_position_entropy(shape):
    bases, out = chains(shape), np.empty(shape[1])
    bases[:, 0] = 3
    kernels.position_entropy(bases, out)
    counts = [np.unique(column, return_counts=True)[1] for column in bases.T]
    expected = [-(n**2 / shape[0] * np.log2(n / shape[0])).sum() for n in counts]
    np.testing.assert_allclose(out, expected, rtol=1e-13)


def children(parents, recoding, mutual, key=1):
    out = np.full_like(parents, 9)
    kernels.recode_and_fold(parents, recoding, mutual, key, out)
    return out


def all_recodings(parent, partner):
    """Wang and Wang (2012), figure 1: cut, push the halves apart, and fill the gap."""
    for cut in range(len(parent) + 1):
        for left, right in itertools.product(range(cut + 1), range(len(parent) - cut + 1)):
            gap = partner[cut - left : cut + right]
            yield parent[left:cut] + gap + parent[cut : len(parent) - right]


def test_recoding_makes_the_children_of_the_reference_and_no_others():
    parents = np.array([[0, 1, 2, 0, 1], [3, 3, 2, 3, 0]], np.uint8)
    made = {children(parents, 1, 0, key)[0].tobytes() for key in range(2000)}
    assert made == set(all_recodings(*map(bytes, parents)))


def test_mutual_folding_takes_unlike_bases_and_changes_like_ones():
    unlike = np.array([[0] * 30, [2] * 30], np.uint8)
    for key in range(50):
        codons = children(unlike, 0, 1, key)[0].reshape(10, 3)
        assert 1 <= codons.any(axis=1).sum() <= 2
        if codons.any(axis=1).sum() == 2:  # no amino acid was touched twice
            assert (codons[codons.any(axis=1)] == 2).all()
    changed = (children(np.ones((200, 30), np.uint8), 0, 1) != 1).sum(axis=1)
    assert np.median(changed) == changed.max() == 6


def test_self_folding_swaps_unlike_bases_within_the_chain():
    parents = np.tile(np.repeat(np.arange(4, dtype=np.uint8), 3), (200, 1))
    out = children(parents, 0, 0)
    np.testing.assert_array_equal(np.sort(out), parents)
    assert (out != parents).any(axis=1).mean() > 0.7


@pytest.mark.parametrize("shape", [(1, 1), (1, 12), (2, 2), (5, 3), (9, 7), (80, 100)])
def test_rna_operators_keep_the_length_and_the_alphabet(shape):
    for key in range(30):
        parents = chains(shape, key)
        assert children(parents, 0.4, 0.3, key).max() <= 3
        np.testing.assert_array_equal(parents, chains(shape, key))


def arguments(name, shape=(70, 40)):
    (alpha, beta), bounds, out = qubits(shape), box(shape[1]), np.zeros(shape)
    return {
        "rotate": [alpha, beta, qubits(shape, 1)[0]],
        "h_epsilon": [alpha, beta, 0.1],
        "observe": [alpha, beta, 0.7, *bounds, 1, out],
        "observe_bits": [beta, 1, chains(shape)],
        "complementary_mutation": [out + bounds[0], alpha, beta, True, *bounds, 1, out],
        "recode_and_fold": [chains(shape), 0.5, 0.25, 1, chains(shape)],
        "position_entropy": [chains(shape), np.zeros(shape[1])],
    }[name]


@pytest.mark.parametrize("name", kernels.__all__)
def test_a_users_compiled_code_gets_the_same_bits(name):
    kernel, parallel, serial = getattr(kernels, name), arguments(name), arguments(name)
    kernel(*parallel)
    numba.njit(lambda *values: kernel(*values))(*serial)
    np.testing.assert_equal(parallel, serial)
    assert not all(map(np.array_equal, parallel, arguments(name)))
    assert kernel.parallel.targetoptions["parallel"]


@pytest.mark.parametrize("name", kernels.__all__)
@pytest.mark.parametrize(
    "spoil",
    [
        lambda array: array[..., :-1].copy(),
        lambda array: array.astype(np.float32),
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        lambda array: array.tolist(),
    ],
    ids=["short", "float32", "strided", "list"],
)
def test_each_wrong_array_is_refused(name, spoil):
    for place, value in enumerate(arguments(name)):
        if isinstance(value, np.ndarray):
            spoilt = arguments(name)
            spoilt[place] = spoil(value)
            with pytest.raises((TypeError, ValueError), match="must"):
                getattr(kernels, name)(*spoilt)


def test_aliases_read_only_arrays_and_wrong_values_are_refused():
    alpha, beta = qubits((2, 3))
    with pytest.raises(ValueError, match="shares memory"):
        kernels.rotate(alpha, alpha, beta)
    with pytest.raises(ValueError, match=r"from 0 to 0\.5"):
        kernels.h_epsilon(alpha, beta, 0.6)
    with pytest.raises(ValueError, match="only the bases"):
        kernels.position_entropy(np.full((2, 3), 4, np.uint8), np.empty(3))
    alpha.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        kernels.h_epsilon(alpha, beta, 0.1)


# What the inner loop of each cannot do without, on whole vectors.
PACKED = {
    "rotate": r"vfn?m(add|sub)\d+pd.*[yz]mm",
    "h_epsilon": r"vcmp\w+pd.*[yz]mm",
    "observe": r"vcvtdq2pd.*[yz]mm",
    "observe_bits": r"vcvtdq2pd.*[yz]mm",
    "complementary_mutation": r"vsqrtpd.*[yz]mm",
    "recode_and_fold": r"vmov(ups|dqu\d*).*[yz]mm",
    "position_entropy": r"vpcmpeqb.*[yz]mm",
}


@pytest.mark.skipif(not get_host_cpu_features().get("avx2"), reason="reads x86 assembly")
def test_inner_loops_use_vector_instructions(tmp_path):
    script = """
        import re
        from tests.kernels.test_six_kernels import PACKED, arguments, kernels
        for name in kernels.__all__:
            build = getattr(kernels, name).serial
            build(*arguments(name))
            print(name, bool(re.search(PACKED[name], "".join(build.inspect_asm().values()))))
    """
    # Numba cannot show code that it loaded from a cache.
    printed, _ = run(script, NUMBA_CACHE_DIR=tmp_path)
    assert printed.splitlines() == [f"{name} True" for name in kernels.__all__]
