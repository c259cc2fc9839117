"""RNA recoding, mutual folding and self-folding (Wang and Wang 2012, section 2.2)."""

from typing import Any

import numpy as np

from qcore.compiling.arrays import ByteMatrix, ByteVector, copy
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._checks import as_key, as_share, check_array, check_bases, check_written
from qcore.kernels._random import below, derive, uniform

CODON = 3  # bases to an amino acid
CONTACTS = 2  # amino acids that touch in a folding, as in the paper's figures 2 and 3

# The draws of one child. Each contact takes the next `_CONTACT_DRAWS` after `_FIRST_CONTACT`.
_OPERATOR, _PARTNER, _CUT, _LEFT, _RIGHT, _FIRST_CONTACT = range(6)
_CONTACT_DRAWS = 2 + 2 * CODON


def _check(parents: Any, recoding: Any, mutual: Any, key: Any, out: Any) -> tuple[Any, ...]:
    check_bases("parents", parents)
    check_array("out", out, np.uint8, shape=parents.shape)
    check_written("out", out, parents)
    recoding, mutual = as_share("recoding", recoding), as_share("mutual", mutual)
    if recoding + mutual > 1.0 + 1e-12:
        raise ValueError("recoding + mutual must be at most 1: self-folding takes the rest")
    return parents, recoding, mutual, as_key(key), out


@kernel(check=_check)
def recode_and_fold(
    parents: ByteMatrix, recoding: float, mutual: float, key: int, out: ByteMatrix
) -> None:
    """Write one child of each parent to `out`.

    Parameters
    ----------
    parents
        RNA chains: a uint8 array with a row for each chain, whose bases are 0 to 3.
    recoding, mutual
        The probabilities that a child comes from recoding, and from mutual folding with another
        row that is drawn at random. The other children come from self-folding.
    key
        An integer that fixes the random numbers. Pass a new one to each call.
    out
        Receives the children. It has the shape and the type of `parents`.

    Examples
    --------
    >>> import numpy as np
    >>> parents = np.random.default_rng(1).integers(0, 4, (10, 40), np.uint8)
    >>> children = np.empty_like(parents)
    >>> recode_and_fold(parents, 0.8, 0.1, 7, children)
    >>> np.array_equal(children, parents), int(children.max())
    (False, 3)
    """
    if parents.shape != out.shape:
        raise ValueError("parents and out must have the same shape")
    for i in prange(parents.shape[0]):
        _breed(parents, np.int64(i), recoding, mutual, derive(key, i), out[i])


@compiled
def _breed(
    parents: ByteMatrix, i: Any, recoding: float, mutual: float, key: int, child: ByteVector
) -> None:
    rows = parents.shape[0]
    other = i + 1 + below(key, _PARTNER, rows - 1)
    partner = parents[other - rows if other >= rows else other]
    chance = uniform(key, _OPERATOR)
    if chance < recoding:
        _recode(parents[i], partner, key, child)
    else:
        copy(child, parents[i])
        _fold(child, partner, chance >= recoding + mutual, key)


@inlined
def _recode(parent: ByteVector, partner: ByteVector, key: int, child: ByteVector) -> None:
    """Cut the chain, push its halves apart, and fill the gap from the partner (figure 1)."""
    length = child.size
    cut = below(key, _CUT, length + 1)
    left, right = below(key, _LEFT, cut + 1), below(key, _RIGHT, length - cut + 1)
    copy(child[: cut - left], parent[left:])
    copy(child[cut - left : cut + right], partner[cut - left :])
    copy(child[cut + right :], parent[cut:])


@inlined
def _fold(child: ByteVector, partner: ByteVector, with_itself: bool, key: int) -> None:
    """Where amino acids touch, unlike bases swap and like bases change (figures 2 and 3)."""
    codons = child.size // CODON
    if codons < 1 + with_itself:
        return
    for contact in range(CONTACTS):
        draw = _FIRST_CONTACT + contact * _CONTACT_DRAWS
        codon = below(key, draw, codons)
        facing = (codon + 1 + below(key, draw + 1, codons - 1)) % codons
        for k in range(CODON):
            here, there = CODON * codon + k, CODON * facing + k
            mine = child[here]
            theirs = child[there] if with_itself else partner[here]
            if mine == theirs:
                theirs = (mine + 1 + below(key, draw + 2 + k, 3)) & 3
                mine = (mine + 1 + below(key, draw + 2 + CODON + k, 3)) & 3
            child[here] = theirs
            if with_itself:
                child[there] = mine
