"""Two values are the same only if all that they hold is."""

import copy
import dataclasses
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np

import jaxcensor as jc
from jaxcensor.numerics.identity import fields_of, identify


@dataclasses.dataclass(frozen=True)
class _Options:
    table: dict
    hidden: float = dataclasses.field(default=0.0, repr=False, compare=False)


def test_values_differ_if_anything_within_them_does():
    def values():
        long = np.zeros(5000)  # whose middle NumPy does not print
        return [
            _Options({"a": 1, "b": 2}),
            _Options({"b": 2, "a": 1}),
            _Options({"a": 1, "b": 2}, 1e-300),
            _Options({"a": 1, "b": "2"}),
            _Options({"a": long}),
            _Options({"a": long + (np.arange(5000) == 2500)}),
            _Options({"a": long.astype(int)}),
            functools.partial(np.power, 2),
            functools.partial(np.power, 3),
            jnp.log,
            np.log,
            jc.quantile(0.1),
            jc.quantile(0.1, given=1),
            jc.plans.TypeII(20, 5),
            jc.plans.TypeII(20, 6),
        ]

    found = list(map(identify, values()))
    assert len(set(found)) == len(found)
    assert found == list(map(identify, values()))


def test_a_users_function_equals_only_itself_even_at_an_address_that_is_used_again():
    def square(x):
        return x**2

    assert identify(square) == identify(square) != identify(jax.jit(square))
    assert not identify([square]).is_lasting
    assert len({identify(lambda x: x) for _ in range(20)}) == 20


def test_what_is_held_many_times_is_opened_once():
    shared = functools.reduce(lambda x, _: _Options({"a": x, "b": x}), range(40), 1)
    assert identify(shared) == identify(copy.copy(shared)) != identify(shared.table["a"])


def test_every_field_of_a_model_counts_but_not_the_order_of_what_is_fixed():
    model = jc.Model("weibull", fixed={"shape": 1, "scale": 2})
    reordered = jc.Model("weibull", fixed={"scale": 2.0, "shape": 1})
    assert {model} == {reordered} == {pickle.loads(pickle.dumps(model))}
    for name in fields_of(model):
        other = copy.copy(model)
        vars(other)[name] = {"another": 1}
        assert other != model


def test_families_that_are_made_alike_are_one_and_all_others_differ():
    def mixed(spread):
        return jc.families.mixture({"x": "weibull", "y": "weibull"}, least_spread=spread)

    def defined(start=None):
        return jc.define("own", survival="exp(-a * t)", parameters={"a": "positive"}, start=start)

    def start(time, failed, removed):
        return {"a": 1.0}

    assert mixed(0.1) is mixed(0.1) is not mixed(0.2)
    assert defined() is defined()
    # A global that the function reads may have changed between two definitions.
    first, second = defined(start), defined(start)
    assert jc.families.cure(first) is jc.families.cure(first) is not jc.families.cure(second)
    for family in mixed(0.1), first, jc.families.cure(first), jc.families.Weibull:
        assert pickle.loads(pickle.dumps(family)) is family
