"""The shape of a solver, and the loops that drive one."""

import abc
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.shapes import Count, Flag, Setting, Vector
from jaxsurv.core.stages import stepwise, while_loop

System = TypeVar("System")
State = TypeVar("State")


class Solver(eqx.Module, Generic[System, State]):
    """`init`, `step` and `terminate` map pytrees to pytrees, so any loop can drive them."""

    # How near the root is near enough, in standard errors.
    tolerance: Setting = eqx.field(default=0.01, kw_only=True)
    max_steps: int = eqx.field(default=60, kw_only=True)  # when to give up

    @abc.abstractmethod
    def init(self, system: System, start: Vector) -> State: ...

    @abc.abstractmethod
    def step(self, system: System, state: State) -> State: ...

    @abc.abstractmethod
    def terminate(self, system: System, state: State) -> Flag: ...

    def solve(self, system: System, start: Vector) -> State:
        return while_loop(
            lambda state: ~self.terminate(system, state),
            lambda state: self.step(system, state),
            self.init(system, start),
        )


def in_rounds(
    one_round: Callable[[State], tuple[State, Any]],
    first: State,
    unsettled: Callable[[State, Count], Flag],
) -> tuple[State, Any]:
    """Repeats a whole search while `unsettled(state, rounds)`. That must hold at first."""
    blank = None
    if not stepwise():
        one_round = jax.jit(one_round)  # so that finding its shapes does not trace it a second time
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_round, first)[1])

    def advance(carry: Any) -> Any:
        return (*one_round(carry[0]), carry[2] + 1)

    start: Any = first, blank, np.int32(0)
    state, result, _ = while_loop(lambda carry: unsettled(carry[0], carry[2]), advance, start)
    return state, result
