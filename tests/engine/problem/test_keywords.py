import inspect
import pydoc

import pytest

import qcore

SEARCH = "method options x0 constraints constraint_tol integrality repair max_evals target"
RUN = f"{SEARCH} max_time seed history"
MINIMIZE = f"{RUN} callback jit vectorized workers progress checkpoint"
RELEASED = {
    "minimize": MINIMIZE,
    "maximize": MINIMIZE,
    "minimize_batch": f"{MINIMIZE} runs",
    "Optimizer": f"{RUN} args maximize",
    "make_solver": f"{SEARCH} maximize",
}


@pytest.mark.parametrize("name", RELEASED)
def test_signature_and_help_show_every_keyword(name):
    call = getattr(qcore, name)
    parameters = inspect.signature(call).parameters
    keywords = {key for key, item in parameters.items() if item.kind == item.KEYWORD_ONLY}
    assert keywords >= set(RELEASED[name].split()) and "keywords" not in parameters
    assert (parameters["method"].default, parameters["constraint_tol"].default) == ("auto", 1e-6)
    assert keywords <= {line.strip(" |") for line in pydoc.render_doc(call).splitlines()}


def test_keyword_of_another_call_is_refused():
    with pytest.raises(TypeError, match=r"minimize\(\) got an unexpected keyword argument 'runs'"):
        qcore.minimize(sum, [(0, 1)], runs=3)
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        qcore.Optimizer([(0, 1)], maxevals=3)
