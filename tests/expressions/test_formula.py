import math

import numba
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from qcore.expressions.formulas import (
    FormulaError,
    derivative,
    evaluate,
    names,
    parse,
    parse_equation,
    substitute,
    to_function,
    to_model,
    to_text,
)
from qcore.expressions.formulas.algebra import UFUNCS
from qcore.expressions.formulas.parser import MAX_LENGTH, MAX_NESTING
from qcore.expressions.graph.nodes import number, symbol
from qcore.expressions.graph.operations import FUNCTIONS
from qcore.expressions.graph.scalars import folded

checked = settings(max_examples=150, deadline=None, derandomize=True, database=None)
POINT = {"x": 0.7, "y": 1.3, "F.c1": 0.4, "feed rate": 2.5, "pi": 0.9}


def branches(children):
    return (
        st.sampled_from(list(UFUNCS))
        .flatmap(
            lambda name: st.tuples(*[children] * UFUNCS[name].nin).map(
                lambda parts: folded(name, *parts)
            )
        )
        .filter(lambda node: node.op != "const" or math.isfinite(node.attr))
    )


trees = st.recursive(
    st.sampled_from(list(POINT)).map(symbol) | st.sampled_from([-2.0, 0.5, 1e-7, 2.0]).map(number),
    branches,
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8 - 3 - 2", 3),
        ("8/4/2", 1),
        ("-x**2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("x - -x", 6),
        ("1.5e1 + .5 + 2.", 17.5),
        ("2\u00d7x² \u2212 1", 17),
        ("LN(Exp(x))", 3),
        ("np.sqrt(pow(x, 2))", 3),
        ("max(1, x, 2) + min(x, 0)", 3),
        ("cos(pi)", -1),
        ("x\n  + 1", 4),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"x": 3}) == pytest.approx(value, rel=1e-15)


def test_names_come_in_order_and_include_e_dots_and_other_scripts():
    left, right = parse_equation("F.c1 = e*温度 + `feed rate`/lambda + e*pi")
    assert names(left, right) == ("F.c1", "e", "温度", "feed rate", "lambda")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "formula ends"),
        ("x +", "character 4"),
        ("(x", r"expected '\)'"),
        ("2x", r"product with '\*'"),
        ("0,5*x", "decimals with a point"),
        ("epx(x)", "Did you mean 'exp'"),
        ("exp(x, 1)", "one argument"),
        ("x = 1", "found '='"),
        ("9**9**9**9", "finite"),
        ("x + 1e999", "finite"),
        ("__import__('os').getcwd()", "not one of the allowed functions"),
        ("np.load(x)", "not one of the allowed functions"),
        ("(x).real", "not allowed"),
        ("x[0]", "not allowed"),
        ("x if x else 1", "operator"),
        ("lambda: 1", "not allowed"),
        ("x; x", "not allowed"),
        ("x < 1", "not allowed"),
        (5, "must be text"),
    ],
)
def test_refusals_say_why(text, cause):
    with pytest.raises(FormulaError, match=cause):
        parse(text)


@pytest.mark.parametrize("text", ["x + y", "x = y = 1"])
def test_an_equation_has_one_equals_sign(text):
    with pytest.raises(FormulaError, match="'='"):
        parse_equation(text)


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("-", ""), ("x^", ""), ("sin(", ")")])
def test_nesting_is_limited(before, after):
    assert names(parse(before * MAX_NESTING + "x" + after * MAX_NESTING)) == ("x",)
    with pytest.raises(FormulaError, match=f"more than {MAX_NESTING} deep"):
        parse(before * (MAX_NESTING + 1) + "x" + after * (MAX_NESTING + 1))


def test_the_longest_formula_works_and_a_longer_one_is_refused():
    terms = MAX_LENGTH // 2
    text = "+".join("x" * terms)
    tree = parse(text)
    assert evaluate(tree, {"x": 1}) == to_function(tree, ["x"])(1.0) == terms
    assert derivative(tree, "x") == number(terms, "f")
    with pytest.raises(FormulaError, match="limit is 10,000"):
        parse(text + "+x")


@checked
@given(trees)
def test_text_parses_back_to_the_same_tree(tree):
    assert parse(to_text(tree)) is tree


@checked
@given(trees)
def test_the_function_agrees_with_evaluation(tree):
    with np.errstate(all="ignore"):
        value = to_function(tree, list(POINT))(*POINT.values())
    np.testing.assert_allclose(value, evaluate(tree, POINT), rtol=1e-9)


@checked
@given(st.lists(st.sampled_from(["+", "-", "*", "/", "**", "*-"]), min_size=1, max_size=4))
def test_precedence_is_pythons(signs):
    text = "x" + "".join(sign + "yx"[index % 2] for index, sign in enumerate(signs))
    assert evaluate(parse(text), POINT) == pytest.approx(eval(text, dict(POINT)), rel=1e-12)


PIECES = ["x", "1", "e", ".", "(", ")", "*", "-", "^", ",", "`", "'", "exp", "__", " ", "²", "\n"]


@checked
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_is_refused_or_is_only_arithmetic(text):
    try:
        tree = parse(text)
    except FormulaError as error:
        assert "at character" in str(error)
        return
    code = to_function(tree, names(tree)).__code__
    assert set(code.co_names) <= {"np", *(ufunc.__name__ for ufunc in UFUNCS.values())}
    assert not any(isinstance(constant, str) for constant in code.co_consts)


def test_a_name_that_looks_like_code_is_only_a_name():
    tree = parse("`print(1) or x` + x.__class__ + np")
    assert to_function(tree, names(tree))(1.0, 2.0, 3.0) == 6


def differences(tree, name, step):
    ahead, behind = (evaluate(tree, POINT | {name: POINT[name] + h}) for h in (step, -step))
    with np.errstate(all="ignore"):
        return (ahead - behind) / (2 * step)


@checked
@given(trees, st.sampled_from(["x", "y"]))
def test_derivatives_agree_with_differences(tree, name):
    slope, estimate = evaluate(derivative(tree, name), POINT), differences(tree, name, 1e-6)
    assume(np.isfinite(slope) and abs(evaluate(tree, POINT)) < 1e3)
    assume(np.isclose(estimate, differences(tree, name, 1e-4), rtol=1e-4))
    assert slope == pytest.approx(estimate, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("function", UFUNCS)
@pytest.mark.parametrize("name", ["x", "F.c1"])
def test_every_function_has_its_derivative(function, name):
    tree = folded(function, *(symbol("x"), symbol("F.c1"))[: UFUNCS[function].nin])
    slope = evaluate(derivative(tree, name), POINT)
    assert slope == pytest.approx(differences(tree, name, 1e-6), abs=1e-8)


def test_a_linear_term_has_a_constant_derivative():
    tree = parse("(1 + 2)*x - y/4 + sin(z)")
    assert [derivative(tree, name) for name in "xyw"] == [number(3.0), number(-0.25), number(0.0)]


def test_powers_have_derivatives_at_zero():
    tree = parse("x**b")
    assert [evaluate(derivative(tree, name), {"x": 0, "b": 2}) for name in "xb"] == [0, 0]


def test_substitution():
    assert to_text(substitute(parse("a*(x + b)"), {"a": parse("y - 1"), "b": number(2.0)})) == (
        "(y - 1)*(x + 2)"
    )


def test_undefined_values_are_not_exceptions():
    with np.errstate(all="ignore"):
        quotient, root = to_function([parse("1/x"), parse("(x - 8)^0.5")], ["x"])(0.0)
    assert quotient == math.inf and math.isnan(root)


def test_a_name_without_a_value_gets_a_suggestion():
    with pytest.raises(FormulaError, match="Did you mean 'rate'"):
        to_model(parse("rat*t"), ["t"], ["rate"])


def test_models_take_predictors_as_curve_fit_does():
    x = np.array([[1.0, 2.0], [3.0, 4.0]])
    assert to_model(parse("a*u + v"), ["u", "v"], ["a"])(x, 10.0).tolist() == [13, 24]
    assert to_model(parse("a"), ["t"], ["a"])(x[0], 5.0).tolist() == [5, 5]


def test_numba_compiles_every_function():
    terms = [f"{name}({', '.join('ta'[: ufunc.nin])})" for name, ufunc in FUNCTIONS.items()]
    tree = parse(" + ".join(terms) + " - t^2/a + a^t")
    model = numba.njit(to_model(tree, ["t"], ["a"]))
    assert model(0.3, 2.0) == pytest.approx(evaluate(tree, {"t": 0.3, "a": 2.0}), rel=1e-14)
