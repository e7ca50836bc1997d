"""Maps a function over many inputs, in batches that suit the platform and bound the memory.

A CPU is fastest with one input at a time, and an accelerator needs many to keep it busy. So a batch
stays one operation until it is lowered for a platform. A `vmap` or another batch round it only adds
an axis to it, and all of its axes then share one budget.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun, unmapped_aval
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array
from numpy.typing import NDArray

Result = TypeVar("Result")

# Budgets are in values of the data: see `footprint`. Working memory is a few times as much.
VALUES_AT_ONCE = 2**25  # on an accelerator, over all of a batch's axes
_ACCELERATOR = "gpu"


def footprint(rows: int, columns: int = 5) -> int:
    """The values in a sample: each row has an exit, an entry and a weight besides its columns."""
    return rows * (columns + 3)


def budget(platform: str) -> int:
    return 1 if platform == "cpu" else VALUES_AT_ONCE


def batch_size(values: int) -> int:
    """How many calls, each on about so many `values`, the default platform makes at once."""
    return max(1, budget(jax.default_backend()) // values)


def in_batches(
    function: Callable[[Any], Result], inputs: Any, *, values: int, size: int | None = None
) -> Result:
    """`lax.map`, where each call works on about so many `values`. `size` overrides the budget."""
    if size is not None:
        return _mapped(function, inputs, size)
    return jax.vmap(lambda one: batchable(lambda: function(one), values=values))(inputs)


def by_slope(function: Callable[[Any], Result], inputs: Any, *, rows: int) -> Result:
    """For work on one column: side by side on an accelerator, as far as the budget allows."""
    return in_batches(function, inputs, values=footprint(rows, columns=1))


def batchable(call: Callable[[], Result], *, values: int) -> Result:
    """`call()`, which a `vmap` over anything that it closes over will run as `in_batches` does."""
    # Under `jit`, its parts in 64 bits keep their types when they are run again in a loop.
    traced, shapes = jax.make_jaxpr(jax.jit(call), return_shape=True)()
    body = jax.make_jaxpr(lambda *closed: jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, closed))())
    found = _batch.bind(*traced.consts, body=body(*traced.consts), axes=(), values=values)
    result: Result = jax.tree.unflatten(jax.tree.structure(shapes), found)
    return result


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}.")


def _mapped(function: Callable[[Any], Result], inputs: Any, most: int) -> Result:
    """In equal batches of at `most` so many."""
    count = len(jax.tree.leaves(inputs)[0])
    result: Result
    if most == 1 or count == 0:
        result = lax.map(function, inputs)
    elif most >= count:
        result = jax.vmap(function)(inputs)
    else:
        size = equal_parts(count, most)
        whole = jax.tree.map(lambda leaf: leaf[filled(count, size)], inputs)
        result = jax.tree.map(lambda leaf: leaf[:count], lax.map(function, whole, batch_size=size))
    return result


def equal_parts(count: int, most: int) -> int:
    """The size of the fewest parts that have at `most` so many."""
    return -(-count // -(-count // most))


def filled(count: int, size: int) -> NDArray[np.intp]:
    """Indices that repeat the last input to fill the last batch, so that one program serves all."""
    return np.minimum(np.arange(count + -count % size), count - 1)


class _Axis(NamedTuple):
    members: int
    operands: tuple[bool, ...]  # which of them have it


def _run(
    platform: str, *operands: Any, body: ClosedJaxpr, axes: tuple[_Axis, ...], values: int
) -> Any:
    """The innermost axis has the first call on the budget, as its members share the most."""
    function, room = jaxpr_as_fun(body), max(1, budget(platform) // values)
    for axis in reversed(axes):
        function = partial(_along, function, axis, room)
        room = max(1, room // max(axis.members, 1))
    return function(*operands)


def _along(function: Callable[..., Any], axis: _Axis, most: int, *operands: Any) -> Any:
    mapped = dict(compress(enumerate(operands), axis.operands))
    return _mapped(lambda own: function(*_merged(own, operands)), mapped, most)


def _with_axis(operands: Any, places: Any, *, axes: tuple[_Axis, ...], **rest: Any) -> Any:
    pairs = list(zip(operands, places, strict=True))
    batched = [(one, at) for one, at in pairs if at is not None]
    if any(_spans_devices(one) for one, _ in batched):  # a loop would make them take turns
        found = jax.vmap(partial(_run, _ACCELERATOR, axes=axes, **rest), tuple(places))(*operands)
    else:
        axis = _Axis(batched[0][0].shape[batched[0][1]], tuple(at is not None for at in places))
        moved = (one if at is None else jnp.moveaxis(one, at, 0) for one, at in pairs)
        found = _batch.bind(*moved, axes=(axis, *axes), **rest)
    return found, [0] * len(found)


def _spans_devices(array: Array) -> bool:
    mesh = jax.typeof(array).sharding.mesh
    return any(size > 1 for name, size in mesh.shape.items() if name not in mesh.manual_axes)


def _types(*_: Any, body: ClosedJaxpr, axes: tuple[_Axis, ...], values: int) -> Any:
    types = body.out_avals
    for axis in reversed(axes):
        types = [unmapped_aval(axis.members, 0, one) for one in types]
    return types, body.effects


def _derivative(operands: Any, changes: Any, **settings: Any) -> Any:
    """Only in what moves, as a step function would refuse the rest. No platform is known yet."""
    moving = {at: change for at, change in enumerate(changes) if type(change) is not ad.Zero}

    def of_moving(own: dict[int, Any]) -> Any:
        return _run(_ACCELERATOR, *_merged(own, operands), **settings)

    return jax.jvp(of_moving, ({at: operands[at] for at in moving},), (moving,))


def _merged(own: dict[int, Any], operands: Sequence[Any]) -> list[Any]:
    return [own.get(at, operand) for at, operand in enumerate(operands)]


_batch = Primitive("batch")
_batch.multiple_results = True
# Lowering traces the body again, so JAX need not first rewrite any high-level operations in it.
_batch.is_high = lambda *_, **__: False  # type: ignore[method-assign]
_batch.def_impl(lambda *operands, **settings: _run(jax.default_backend(), *operands, **settings))
_batch.def_effectful_abstract_eval(_types)
batching.primitive_batchers[_batch] = _with_axis
ad.primitive_jvps[_batch] = _derivative
mlir.register_lowering(_batch, mlir.lower_fun(partial(_run, _ACCELERATOR)))
mlir.register_lowering(_batch, mlir.lower_fun(partial(_run, "cpu")), platform="cpu")
