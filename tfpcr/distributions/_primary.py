"""The primary layer: a stay over T periods, whose observations are whole secondary histories.

A *variant* of a period's secondary model is (tenure, last state on entry, state on exit), U x L x X of
them; each size is 1 unless the model depends on it. The layer's states are the L * X attending ones and
then, where periods can be skipped, X absent ones that remember the last state.
"""

from typing import NamedTuple

import numpy as np

from ._arrays import NOT_LOOKED_FOR, Tensor, finite_or_zero, pad, resize, swap_leading
from ._backend import tf
from ._chain import Chain, capture_window
from ._stay import Stay


class Primary(NamedTuple):
    """Float64 parameters for N parameter sets, with a row of zeros after the last period."""

    recruitment: Tensor  # [N, T]
    survival: Tensor  # [N, T, A]
    skip: Tensor | None  # [N, T, A]
    resume: Tensor | None  # [N, T, A]


def primary_process(primary: Primary, exits: int | None) -> Stay:
    """The hidden process; ``exits`` is G where the last state is carried over.

    A move leads to every state on exit with weight 1, since the emission holds the chance of each.
    """
    entries, exits = (1, 1) if exits is None else (exits + 1, exits)
    attending = entries * exits
    size = attending + (0 if primary.skip is None else exits)
    state = np.arange(size)
    is_attending, remembers = state < attending, state % exits
    returns = is_attending & (state // exits == (remembers[:, None] + 1) % entries)
    if primary.skip is None or primary.resume is None:
        steps = tf.ones_like(tf.transpose(primary.recruitment))
        move = None if size == 1 else steps[:, :, None, None, None] * returns
    else:
        ages = max(primary.skip.shape[2], primary.resume.shape[2])
        skip, resume = (swap_leading(resize(t, 2, ages))[..., None, None] for t in primary[2:])
        away = tf.where(is_attending[:, None], skip, 1.0 - resume)
        move = away * (~is_attending & (remembers[:, None] == remembers)) + (1.0 - away) * returns
    enter = tf.expand_dims(tf.transpose(primary.recruitment), -1) * (state < exits)
    return Stay(enter, resize(tf.expand_dims(swap_leading(primary.survival), -1), 3, size), move)


def primary_chain(process: Stay, log_probs: Tensor, seen: Tensor) -> Chain:
    """The recursion's terms, from secondary ``log_probs [T, N, U, L * X, H]`` and ``seen [T, N, H]``."""
    size = process.enter.shape[-1]
    if size > log_probs.shape[3]:
        absent = tf.math.log(tf.cast(~seen, tf.float64))[:, :, None, None, :] + tf.zeros_like(
            log_probs[:, :, :, :1, :1]
        )
        log_probs = tf.concat([log_probs, resize(absent, 3, size - log_probs.shape[3])], axis=3)
    log_scale = finite_or_zero(tf.reduce_max(log_probs, axis=[2, 3]))
    emit = tf.transpose(tf.exp(log_probs - log_scale[:, :, None, None, :]), [0, 1, 3, 2, 4])
    return Chain(process.enter, process.terms(emit), *capture_window(seen), log_scale)


def split_by_exit(chain: Chain, states: int) -> Chain:
    """Repeat each parameter set for each state on exit, keeping only the stays that end in it."""
    repeated = tf.nest.map_structure(lambda t: t if t is None else tf.repeat(t, states, axis=1), chain)
    ends_in = np.tile(np.eye(states), chain.enter.shape[2] // states)[:, :, None, None]
    leave = repeated.terms.leave * tf.tile(ends_in, [tf.shape(chain.enter)[1], 1, 1, 1])
    return repeated._replace(terms=repeated.terms._replace(leave=leave))


class DistinctPeriods(NamedTuple):
    """Histories ``[H, ..., T, K]`` with each period's repeats removed."""

    codes: np.ndarray  # [H', ..., T, K]
    row: np.ndarray  # [H, ..., T]: the row of `codes` that holds each


def distinct_periods(codes: np.ndarray) -> DistinctPeriods:
    """Find the distinct secondary histories along the first axis, separately for every other position."""
    rows, occasions = len(codes), codes.shape[-1]
    flat = np.ascontiguousarray(np.clip(codes, NOT_LOOKED_FOR - 1, 32767), np.int16).reshape(-1, occasions)
    positions = len(flat) // rows
    _, kind = np.unique(flat.view(f"V{2 * occasions}").ravel(), return_inverse=True)
    position = np.tile(np.arange(positions), rows)
    _, first, inverse = np.unique(position * len(flat) + kind, return_index=True, return_inverse=True)
    rank = np.arange(len(first)) - np.searchsorted(position[first], position[first])
    distinct = np.zeros((rank.max() + 1, positions, occasions), np.int32)
    distinct[rank, position[first]] = flat[first]
    index = rank[inverse].astype(np.int32)
    return DistinctPeriods(distinct.reshape(-1, *codes.shape[1:]), index.reshape(codes.shape[:-1]))


def with_last_period(tensor: Tensor, periods: int) -> Tensor:
    """Give ``[N, T - 1 or 1, A]`` all its intervals, and zeros for the one after the study."""
    return pad(resize(tensor, 1, periods - 1), 1, periods)
