"""What the applications may build on."""

import qcore
from tests.test_layers import EDGES


def test_applications_use_public_names_and_the_shared_layers():
    allowed = {"apps", "compiling", "expressions", "tables", *dir(qcore)}
    others = {
        (module[2], other[-1])
        for module, other in EDGES
        if module[1] == "apps" and other[1:] and other[1] not in allowed
    }
    checks = "read_amount", "read_count", "read_seed", "real_array", "check_options"
    # compare.py is only an older import path.
    assert {pair for pair in others if pair[0] != "compare"} == {("_engine", c) for c in checks}
