"""The six kernels against idiomatic NumPy and a memory copy, and rotation against libm."""

import math

import numba
import numpy as np
import pytest

from qcore import kernels

SHAPE = (10_000, 100)
CHAINS = (10_000, 240)  # 20 variables of 12 bases
CALLS = 10
RNG = np.random.default_rng(1)
LOW, HIGH = np.full(SHAPE[1], -5.0), np.full(SHAPE[1], 5.0)


@numba.njit(parallel=True)
def libm_rotate(alpha, beta, delta):
    for k in numba.prange(alpha.size):
        sine, cosine = math.sin(delta[k]), math.cos(delta[k])
        alpha[k], beta[k] = cosine * alpha[k] - sine * beta[k], sine * alpha[k] + cosine * beta[k]


def numpy_rotate(alpha, beta, delta):
    sine, cosine = np.sin(delta), np.cos(delta)
    alpha[...], beta[...] = cosine * alpha - sine * beta, sine * alpha + cosine * beta


def numpy_h_epsilon(alpha, beta, eps):
    share = np.clip(beta**2, eps, 1 - eps)
    alpha[...], beta[...] = (
        np.copysign(np.sqrt(1 - share), alpha),
        np.copysign(np.sqrt(share), beta),
    )


def numpy_observe(alpha, beta, p, low, high, key, out):
    out[...] = low + (high - low) * np.where(RNG.random(out.shape) < p, beta, alpha) ** 2


def numpy_observe_bits(beta, key, out):
    out[...] = RNG.random(out.shape) < beta**2


def numpy_mutation(x, alpha, beta, fine, low, high, key, out):
    width = high - low
    share = (x - low) / width + RNG.normal(0.0, np.abs(alpha))
    out[...] = low + width * np.abs(share - 2 * np.rint(share / 2))


def numpy_recode_and_fold(parents, recoding, mutual, key, out):
    rows, length = parents.shape
    partners = parents[(np.arange(rows) + RNG.integers(1, rows, rows)) % rows]
    chance = RNG.random(rows)
    cut = RNG.integers(0, length + 1, (rows, 1))
    left, right = RNG.integers(0, cut + 1), RNG.integers(0, length - cut + 1)
    place = np.arange(length)
    source = np.clip(np.where(place < cut, place + left, place - right), 0, length - 1)
    gap = (place >= cut - left) & (place < cut + right)
    recoded = np.where(gap, partners, np.take_along_axis(parents, source, 1))
    out[...] = np.where((chance < recoding)[:, None], recoded, parents)
    folded = np.flatnonzero(chance >= recoding)[:, None]
    alone = chance[folded] >= recoding + mutual
    for _ in range(2):
        here, there = 3 * RNG.integers(0, length // 3, (2, len(folded), 1)) + np.arange(3)
        mine = out[folded, here]
        theirs = np.where(alone, out[folded, there], partners[folded, here])
        changed = (mine + RNG.integers(1, 4, (2, *mine.shape))) % 4
        out[folded, there] = np.where(
            alone, np.where(mine == theirs, changed[0], mine), out[folded, there]
        )
        out[folded, here] = np.where(mine == theirs, changed[1], theirs)


def numpy_entropy(bases, out):
    counts = np.array([(bases == base).sum(axis=0) for base in range(4)])
    out[...] = -(counts**2 / len(bases) * np.log2(np.maximum(counts, 1) / len(bases))).sum(axis=0)


def qubits():
    phase = RNG.uniform(-np.pi, np.pi, SHAPE)
    return np.cos(phase), np.sin(phase)


def angles():
    return RNG.uniform(-np.pi, np.pi, SHAPE)


def chains():
    return RNG.integers(0, 4, CHAINS, dtype=np.uint8)


# Name: the NumPy version, and a function that makes the arguments.
KERNELS = {
    "rotate": (numpy_rotate, lambda: (*qubits(), angles())),
    "h_epsilon": (numpy_h_epsilon, lambda: (*qubits(), 0.01)),
    "observe": (numpy_observe, lambda: (*qubits(), 0.7, LOW, HIGH, 1, np.empty(SHAPE))),
    "observe_bits": (numpy_observe_bits, lambda: (qubits()[1], 1, np.empty(SHAPE, np.uint8))),
    "complementary_mutation": (
        numpy_mutation,
        lambda: (angles(), *qubits(), True, LOW, HIGH, 1, np.empty(SHAPE)),
    ),
    "recode_and_fold": (numpy_recode_and_fold, lambda: (chains(), 0.8, 0.1, 1, chains())),
    "position_entropy": (numpy_entropy, lambda: (chains(), np.empty(CHAINS[1]))),
}


def repeated(function, arguments, genes):
    def run():
        for _ in range(CALLS):
            function(*arguments)
        return CALLS * genes

    return run


def copy_all(pairs):
    for target, source in pairs:
        np.copyto(target, source)


@pytest.mark.parametrize("entrant", ["qcore", "NumPy", "memory copy"])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel(race, name, entrant):
    in_numpy, make_arguments = KERNELS[name]
    arguments = make_arguments()
    genes = arguments[0].size
    if entrant == "memory copy":  # of each large array that the kernel reads or writes
        large = [a for a in arguments if isinstance(a, np.ndarray) and a.size == genes]
        run = repeated(copy_all, ([(a.copy(), a) for a in large],), genes)
    else:
        run = repeated(in_numpy if entrant == "NumPy" else getattr(kernels, name), arguments, genes)
    race(f"Kernel {name}", entrant, run, unit="genes", peer=entrant == "NumPy", rounds=5)


@pytest.mark.parametrize("entrant", ["qcore", "parallel libm loop"])
def test_rotation_against_libm(race, entrant):
    alpha, beta, delta = (array.ravel() for array in (*qubits(), angles()))
    function = kernels.rotate if entrant == "qcore" else libm_rotate
    exact, turned = np.array([alpha, beta], np.longdouble), np.array([alpha, beta])
    numpy_rotate(*exact, delta.astype(np.longdouble))
    function(*turned, delta)
    error = float(np.abs(turned - exact).max())
    assert error < 1e-14
    run = repeated(function, (alpha, beta, delta), alpha.size)
    peer = entrant != "qcore"
    race("Rotation gate", entrant, run, unit="qubits", peer=peer, rounds=5, error=f"{error:.1e}")
