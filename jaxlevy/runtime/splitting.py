"""A function cut in two, so that only the part in which it spends its time need be compiled with care.

A filter first works out constants from the parameters, and then loops over the periods. The constants are a hundred
small kernels that run once, and the loop is half as many that run thousands of times. XLA optimises every kernel of a
program alike, and that takes ten times as long as not to. So the constants get a program of their own.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.extend import core

#: An operation on arrays of at most this many numbers takes microseconds, even in code that is not optimised.
_SMALL = 4096
#: A prelude of fewer operations saves less than a program of its own costs.
_LEAST_OPERATIONS = 100
#: A short loop computes at most this many numbers in all, which takes about 10 ms in code that is not optimised.
_SHORT_LOOP = 2e7


class Halves(NamedTuple):
    """Two functions of flat lists of arrays, for which ``rest(leaves, prelude(leaves))`` is the function's value."""

    prelude: Callable[[list[Array]], list[Array]]
    rest: Callable[[list[Array], list[Array]], Any]


def split(traced: jax.stages.Traced, short_loops: bool = False) -> Halves | None:
    """Cut a function into its prelude, which is all the small work that waits for nothing large, and the rest.

    Args:
        traced: What ``jax.jit(function).trace`` returns. Both halves take the leaves of its traced arguments.
        short_loops: Whether the prelude takes short loops too, which pays if the function is called only a few times.

    Returns:
        The halves, or None if the prelude is too short to be worth a program. What depends on no argument is left in
        both, where XLA can fold it into the code.
    """
    closed = traced.jaxpr
    whole = closed.jaxpr
    early_values = set(whole.invars)
    late_values: set[core.Var] = set()
    constant, early, late = [], [], []
    for equation in whole.eqns:
        inputs = _variables(equation.invars)
        if not (_is_small(equation, short_loops) and late_values.isdisjoint(inputs)):
            late.append(equation)
            late_values.update(equation.outvars)
        elif early_values.isdisjoint(inputs):
            constant.append(equation)
        else:
            early.append(equation)
            early_values.update(equation.outvars)
    if len(early) < _LEAST_OPERATIONS or not late:
        return None
    needed = _variables([x for equation in late for x in equation.invars] + list(whole.outvars))
    passed = [x for x in needed if x in early_values and x not in whole.invars]

    def part(**changes: Any) -> Callable[..., list[Array]]:
        return core.jaxpr_as_fun(core.ClosedJaxpr(whole.replace(**changes), closed.consts))

    def prelude(leaves: list[Array]) -> list[Array]:
        return part(eqns=constant + early, outvars=passed)(*leaves)

    def rest(leaves: list[Array], prepared: list[Array]) -> Any:
        found = part(eqns=constant + late, invars=[*whole.invars, *passed])(*leaves, *prepared)
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), found)

    rest.__name__ = traced.fun_name  # JAX's logs and its cache's files go by this name
    return Halves(prelude, rest)


def _variables(atoms: Iterable[core.Var | core.Literal]) -> list[core.Var]:
    """Return each variable once, in order, and no literal."""
    return list(dict.fromkeys(x for x in atoms if isinstance(x, core.Var)))


def _is_small(equation: core.JaxprEqn, short_loops: bool) -> bool:
    """Say whether an operation, with all that it calls, has only small arrays, no long loop and no side effect."""
    if equation.effects:
        return False
    if equation.primitive in (core.primitives.scan_p, core.primitives.while_p):
        return short_loops and _work(equation) <= _SHORT_LOOP
    sizes = map(_size, (*equation.invars, *equation.outvars))
    return max(sizes, default=0) <= _SMALL and all(_is_small(x, short_loops) for x in _called(equation))


def _work(equation: core.JaxprEqn) -> float:
    """Return how many numbers an operation computes. That is infinite for a loop of unknown length."""
    if equation.primitive is core.primitives.while_p:
        return math.inf
    repeats = equation.params["length"] if equation.primitive is core.primitives.scan_p else 1
    return sum(map(_size, equation.outvars)) + repeats * sum(map(_work, _called(equation)))


def _called(equation: core.JaxprEqn) -> list[core.JaxprEqn]:
    """Return the operations in the body of a loop, a branch or a call."""
    return [x for jaxpr in core.jaxprs_in_params(equation.params) for x in jaxpr.eqns]


def _size(atom: core.Var | core.Literal) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))
