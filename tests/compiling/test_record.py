import numba
import numpy as np
import pytest

from qcore.compiling.arrays import ByteVector, Matrix
from qcore.compiling.native import Address, Record


class Leaf(Record):
    table: Matrix
    bases: ByteVector
    count: int
    weight: float
    seen: bool


class Tree(Record):
    pointer: Address
    first: Leaf
    rest: tuple[Leaf, ...]


@numba.njit
def visit(tree):
    for k in range(len(tree.rest)):
        leaf = tree.rest[k]
        leaf.table[-1, -1] = tree.first.weight
        leaf.count += leaf.table.size
        leaf.seen = not leaf.seen


def test_python_and_compiled_code_share_a_record_and_a_clone_is_its_own():
    leaves = [Leaf.blueprint(table=np.ones((2, 3)), bases=5, count=1), Leaf.blueprint(table=(1, 1))]
    tree = Tree.blueprint(pointer=lambda: 7, first=Leaf.blueprint(weight=2.5), rest=leaves).build()
    twin = tree.clone()
    visit(twin)
    assert twin.rest[0].table.tolist() == [[1, 1, 1], [1, 1, 2.5]]
    assert [(leaf.count, leaf.seen) for leaf in twin.rest] == [(7, True), (1, True)]
    assert (tree.rest[0].count, tree.rest[0].table.sum(), twin.pointer) == (1, 6, 7)
    saved = dict(twin.arrays())
    assert saved["rest.1.count"] == [1] and "pointer" not in saved


def test_mistakes_in_a_blueprint_are_refused():
    with pytest.raises(TypeError, match="no field"):
        Leaf.blueprint(tabel=3)
    with pytest.raises(TypeError, match="2 lengths"):
        Leaf.blueprint(table=3)
