"""The general route: a scaled recursion over [age, state] blocks, with its adjoint as the gradient.

Both layers of every model are a *stay*: an animal enters once, ages by one at each step, moves between
states and leaves once. "Not yet entered" and "gone" carry no mass here. Entries after the first capture
and exits before the last are gated out instead, so the scale follows only paths that the history allows
and long gaps do not underflow.

Axes: K steps, N parameter sets, A ages, S states, H histories that share a parameter set.
"""

from collections.abc import Callable
from typing import NamedTuple

from ._arrays import Tensor, resize
from ._backend import tf

_NEVER = -1e300  # stands for log 0 in a scale, where -inf would give inf - inf
_LARGEST_EXPONENT = 600.0  # binds only on factors that multiply an exact zero


class Chain(NamedTuple):
    """The terms whose products, summed over all paths, give the probability of each history."""

    enter: Tensor  # [K, N, 1, S, 1 | H]: enter at this step, in this state
    step: Tensor  # [K, N, 1 | A, S, S]: stay to the next step, and move
    leave: Tensor  # [K, N, 1 | A, S, 1]: be present for the last time
    emit: Tensor  # [K, N, 1 | A, S, H]: give this step's observation
    may_enter: Tensor  # [K, N, H] bool
    may_leave: Tensor  # [K, N, H] bool
    log_scale: Tensor | None = None  # [K, N, H]: a constant taken out of `emit`


def capture_window(seen: Tensor) -> tuple[Tensor, Tensor]:
    """Flag the steps up to the first capture, and those from the last, in ``seen [K, ...]``."""
    count = tf.cast(seen, tf.int32)
    return (
        tf.equal(tf.cumsum(count, exclusive=True), 0),
        tf.equal(tf.cumsum(count, exclusive=True, reverse=True), 0),
    )


def chain_log_prob(chain: Chain) -> Tensor:
    """Log-probability ``[N, H]`` of each history; an impossible one gets ``-inf`` and no gradient."""
    ages = max(term.shape[2] for term in (chain.step, chain.leave, chain.emit))
    step, leave, emit = (
        term if term.shape[2] == 1 else resize(term, 2, ages) for term in (chain.step, chain.leave, chain.emit)
    )
    never = tf.constant(_NEVER, tf.float64)
    entry_gate, exit_gate = (
        tf.where(_per_history(allowed), tf.zeros([], tf.float64), never)
        for allowed in (chain.may_enter, chain.may_leave)
    )
    log_scale = None if chain.log_scale is None else _per_history(chain.log_scale)

    @tf.custom_gradient
    def log_prob(enter: Tensor, step: Tensor, leave: Tensor, emit: Tensor) -> tuple[Tensor, Callable]:
        trace = _backward(step, leave, emit, exit_gate, log_scale, ages)
        newcomer, scale = trace.newcomer.stack(), trace.scale.stack() + entry_gate
        entered = tf.reduce_sum(enter * newcomer, axis=3, keepdims=True)
        top = tf.maximum(tf.reduce_max(scale + _log(entered), axis=0), never / 2)
        weight = _exp(scale - top)
        total = tf.reduce_sum(weight * entered, axis=0)

        def gradient(upstream: Tensor) -> tuple[Tensor, ...]:
            seed = weight * tf.math.divide_no_nan(upstream[:, None, None, :], total)
            d_enter = _sum_like(seed * newcomer, enter, axis=4)
            return d_enter, *_adjoint(seed * enter, step, leave, emit, trace, ages)

        return tf.squeeze(top + tf.math.log(total), [1, 2]), gradient

    return log_prob(chain.enter, step, leave, emit)


def chain_occupancy(chain: Chain, ages: int) -> Tensor:
    """Chance of being present at each age and state given the history: ``[K, N, ages, S, H]``."""
    emit = resize(chain.emit, 2, max(ages, chain.emit.shape[2]))
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(emit)
        log_prob = chain_log_prob(chain._replace(emit=emit))
    # A path's weight is linear in each emission it passes through.
    occupancy = emit * tape.gradient(log_prob, emit)
    return tf.reduce_sum(occupancy, axis=2, keepdims=True) if ages == 1 else occupancy


class _Trace(NamedTuple):
    """What the backward recursion keeps of each step."""

    future: tf.TensorArray  # [N, A, S, H]: chance of the later observations, scaled
    ahead: tf.TensorArray  # [N, A, S, H]: the same from the next step on, by present age
    newcomer: tf.TensorArray  # [N, 1, S, H]: chance of this and later observations at age 0, scaled
    scale: tf.TensorArray  # [N, 1, 1, H]: log scale of `newcomer`
    stay_factor: tf.TensorArray  # [N, 1, 1, H]
    exit_factor: tf.TensorArray  # [N, 1, 1, H]


def _backward(
    step: Tensor, leave: Tensor, emit: Tensor, exit_gate: Tensor, log_scale: Tensor | None, ages: int
) -> _Trace:
    steps = emit.shape[0]
    exit_level = exit_gate + _log(tf.reduce_max(leave, axis=[2, 3], keepdims=True))

    def body(k: Tensor, onward: Tensor, scale: Tensor, level: Tensor, trace: _Trace) -> tuple:
        new_scale = tf.maximum(level, tf.gather(exit_level, k))
        stay_factor = tf.exp(scale - new_scale)
        exit_factor = _exp(tf.gather(exit_gate, k) - new_scale)
        ahead = _one_older(onward)
        future = stay_factor * _apply(tf.gather(step, k), ahead) + exit_factor * tf.gather(leave, k)
        onward = tf.gather(emit, k) * future
        scale = new_scale if log_scale is None else new_scale + tf.gather(log_scale, k)
        mass = tf.stop_gradient(tf.reduce_sum(onward, axis=[1, 2], keepdims=True))
        level = scale + tf.math.log(tf.where(mass > 0.0, mass, tf.ones([], tf.float64)))
        kept = (future, ahead, onward if ages == 1 else onward[:, :1], scale, stay_factor, exit_factor)
        trace = _Trace(*(array.write(k, value) for array, value in zip(trace, kept, strict=True)))
        return k - 1, tf.ensure_shape(onward, nothing.shape), *_shaped((scale, level), start), trace

    nothing = _empty_block(emit, ages)
    start = tf.zeros_like(tf.gather(exit_gate, 0)) + _NEVER
    trace = _Trace(*(tf.TensorArray(tf.float64, steps, clear_after_read=False) for _ in _Trace._fields))
    variables = (steps - 1, nothing, start, start, trace)
    return tf.while_loop(lambda k, *_: k >= 0, body, variables, maximum_iterations=steps)[-1]


def _adjoint(
    entering: Tensor, step: Tensor, leave: Tensor, emit: Tensor, trace: _Trace, ages: int
) -> tuple[Tensor, ...]:
    """Gradients for ``step``, ``leave`` and ``emit``: the forward recursion, in the backward one's scale."""
    steps = emit.shape[0]

    def body(k: Tensor, carried: Tensor, gradients: tuple) -> tuple:
        predicted = _age(carried, tf.gather(entering, k))
        filtered = predicted * tf.gather(emit, k)
        staying = filtered * trace.stay_factor.read(k)
        parts = (
            _outer(staying, trace.ahead.read(k)),
            tf.reduce_sum(filtered * trace.exit_factor.read(k), axis=3, keepdims=True),
            predicted * trace.future.read(k),
        )
        gradients = tuple(
            array.write(k, _sum_like(part, term, axis=-3))
            for array, part, term in zip(gradients, parts, (step, leave, emit), strict=True)
        )
        carried = _apply(tf.gather(step, k), staying, transpose=True)
        return k + 1, tf.ensure_shape(carried, nothing.shape), gradients

    nothing = _empty_block(emit, ages)
    variables = (0, nothing, tuple(tf.TensorArray(tf.float64, steps) for _ in range(3)))
    gradients = tf.while_loop(lambda k, *_: k < steps, body, variables, maximum_iterations=steps)[-1]
    return tuple(array.stack() for array in gradients)


def _empty_block(emit: Tensor, ages: int) -> Tensor:
    return resize(tf.zeros_like(tf.gather(emit, 0)), 1, ages)


def _shaped(tensors: tuple[Tensor, ...], like: Tensor) -> list[Tensor]:
    return [tf.ensure_shape(tensor, like.shape) for tensor in tensors]


def _per_history(tensor: Tensor) -> Tensor:
    return tensor[:, :, None, None, :]


def _log(tensor: Tensor) -> Tensor:
    return tf.maximum(tf.math.log(tf.stop_gradient(tensor)), _NEVER)


def _exp(tensor: Tensor) -> Tensor:
    return tf.exp(tf.minimum(tensor, _LARGEST_EXPONENT))


def _sum_like(gradient: Tensor, term: Tensor, axis: int) -> Tensor:
    """Sum over an axis along which ``term`` was broadcast."""
    if term.shape[axis] == 1 and gradient.shape[axis] != 1:
        return tf.reduce_sum(gradient, axis=axis, keepdims=True)
    return gradient


def _one_older(block: Tensor) -> Tensor:
    """Look up ``block [N, A, S, H]`` at each age's successor; the last age is its own."""
    ages = block.shape[1]
    return block if ages == 1 else tf.gather(block, [*range(1, ages), ages - 1], axis=1)


def _age(block: Tensor, newcomers: Tensor) -> Tensor:
    """Move the mass in ``block [N, A, S, H]`` up one age, and put ``newcomers`` at age 0."""
    ages = block.shape[1]
    if ages == 1:
        return block + newcomers
    young, old, oldest = tf.split(block, [ages - 2, 1, 1], axis=1)
    return tf.concat([newcomers, young, old + oldest], axis=1)


def _apply(matrix: Tensor, block: Tensor, transpose: bool = False) -> Tensor:
    """Multiply the state axis of ``block [N, A, S, H]`` by ``matrix [N, 1 | A, S, S]``."""
    if matrix.shape[-1] == 1:
        return matrix * block
    return tf.matmul(matrix, block, transpose_a=transpose)


def _outer(left: Tensor, right: Tensor) -> Tensor:
    """Outer product over states of two blocks, summed over histories: ``[N, A, S, S]``."""
    if left.shape[2] == 1:
        return tf.reduce_sum(left * right, axis=3, keepdims=True)
    return tf.matmul(left, right, transpose_b=True)
