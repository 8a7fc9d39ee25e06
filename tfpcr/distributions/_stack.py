"""Periods of different lengths and states, padded into one batched distribution."""

import functools
from collections.abc import Sequence

import numpy as np

from ._arrays import Tensor, pad, resize
from ._backend import ps, tf
from ._period import Period
from .stopover import StopoverHistory


def stack_periods(periods: Sequence[StopoverHistory], variant_ndims: int) -> StopoverHistory:
    """One distribution with a period axis before the last ``variant_ndims`` batch axes.

    Nobody arrives on, stays to or is caught on a padded occasion, and nobody enters a padded state.
    """
    parts = [history._period() for history in periods]
    occasions, states = (max(getattr(part, size) for part in parts) for size in ("occasions", "states"))
    codes = max(history._largest_code for history in periods)
    lasting = {part.lasting for part in parts if part.recapture is not None}
    if len(lasting) > 1:
        raise ValueError("All periods with `recapture` must agree on `lasting`.")
    batch = functools.reduce(ps.broadcast_shape, [history._batch_shape_tensor() for history in periods])

    def stack(tensors: list[Tensor], ndims: int, *stretched: int) -> Tensor:
        for axis in stretched:
            tensors = [resize(t, axis, max(other.shape[axis] for other in tensors)) for t in tensors]
        full = [tf.broadcast_to(t, ps.concat([batch, t.shape[-ndims:]], axis=0)) for t in tensors]
        return tf.stack(full, axis=-1 - ndims - variant_ndims)

    def fill(part: Period, tensor: Tensor, time_axis: int, state_axis: int, fewer: int = 0) -> Tensor:
        tensor = pad(resize(tensor, time_axis, part.occasions - fewer), time_axis, occasions - fewer)
        return pad(resize(tensor, state_axis, part.states), state_axis, states)

    def by_age(tensors: list[Tensor], fewer: int = 0) -> Tensor:
        # An axis of size 1 for states is kept where all have one: the counts route relies on it.
        same = all(t.shape[-1] == 1 for t in tensors) and fewer
        filled = [fill(part, t, -3, -1, fewer) for part, t in zip(parts, tensors, strict=True)]
        return stack([t[..., :1] if same else t for t in filled], 3, -2)

    def record(part: Period) -> Tensor:
        given = tf.constant(np.eye(part.states)[None]) if part.record is None else part.record
        return pad(fill(part, given, -3, -2), -1, codes)

    return StopoverHistory(
        arrival=stack([pad(part.arrival, -1, occasions) for part in parts], 1),
        retention=by_age([part.retention for part in parts], fewer=1),
        capture=by_age([part.capture for part in parts]),
        initial=stack([pad(tf.squeeze(part.initial, -2), -1, states) for part in parts], 1),
        transition=stack([pad(fill(part, part.transition, -5, -2, 1), -1, states) for part in parts], 5, -4, -3),
        recapture=by_age([p.capture if p.recapture is None else p.recapture for p in parts]) if lasting else None,
        lasting=lasting != {False},
        record=stack([record(p) for p in parts], 3) if any(p.record is not None for p in parts) else None,
        transition_axes=("age", "dwell"),
    )
