"""The counts route: the likelihood of a whole sample from its sufficient statistics.

A *cell* is an (occasion, state) pair, C = K * G of them. A history is a chain of captures in cells, and
its probability is one factor for each pair of successive captures times one for its (first, last) span.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ._arrays import NOT_LOOKED_FOR, Tensor, TensorLike, real, resize, unflatten_batch, weighted_log
from ._backend import ps, tf


class LayerCounts(NamedTuple):
    """Count tables ``[..., C, C]`` for one layer."""

    pairs: TensorLike  # successive captures
    spans: TensorLike  # first and last capture of animals that were released
    removals: TensorLike | None  # the same for animals removed at their last capture


class LayerTerms(NamedTuple):
    """The parameters that the counts need, for N parameter sets."""

    arrival: Tensor | None  # [N, K]; None to condition on the first capture
    initial: Tensor | None  # [N, K, G]
    retention: Tensor  # [N, K, A, 1 | G], 0 at the last occasion; by age or by state, not both
    transition: Tensor | None  # [N, K, G, G]
    seen: Tensor  # [N, K, G]: the factor for a first capture
    unseen: Tensor  # [N, K, G]
    seen_again: Tensor | None = None  # [N, K, G], where capture differs once caught


def layer_log_prob(terms: LayerTerms, counts: LayerCounts, batch: TensorLike) -> tuple[Tensor, Tensor]:
    """Return the summed log-probability of the counted histories, and the zero history's probability."""
    sets, (_, occasions, states) = ps.shape(terms.seen)[0], terms.seen.shape
    cells = occasions * states
    occasion_of = np.repeat(np.eye(occasions), states, axis=0)  # [C, K]
    by_age = terms.retention.shape[2] > 1

    def by_cell(tensor: Tensor) -> Tensor:
        return tf.reshape(tensor, [sets, 1, cells])

    # Retention by age spans the whole stay; otherwise it is one more factor in each move, and there is one cohort.
    moves = tf.expand_dims(tf.ones_like(terms.seen), -1) if terms.transition is None else terms.transition
    if by_age:
        lasting, ending = (  # [N, cohort, cell]
            tf.matmul(chance, occasion_of.T, transpose_a=True)
            for chance in _stay_lengths(tf.squeeze(terms.retention, -1))
        )
    else:
        stay = resize(tf.squeeze(terms.retention, 2), 2, states)
        moves, lasting, ending = moves * tf.expand_dims(stay, -1), None, by_cell(1.0 - stay)
    seen, unseen = by_cell(terms.seen), by_cell(terms.unseen)
    reach, ending_unseen = _crossing(moves, unseen), ending * unseen
    seen_again, reach_again, ending_unseen_again = seen, reach, ending_unseen
    if terms.seen_again is not None:
        seen_again = by_cell(terms.seen_again)
        reach_again, ending_unseen_again = _crossing(moves, 1.0 - seen_again), ending * (1.0 - seen_again)
    after = ending + tf.matmul(ending_unseen_again, reach_again, transpose_b=True)  # [N, cohort, last cell]

    first, zero = None, tf.zeros([sets], tf.float64)
    if terms.arrival is not None and terms.initial is not None:
        arriving = by_cell(tf.expand_dims(terms.arrival, -1) * terms.initial)
        if by_age:
            arriving *= np.eye(occasions + 1)[::-1, :-1] @ occasion_of.T
        before = arriving + tf.matmul(arriving * unseen, reach)  # [N, cohort, cell], unseen until then
        first, zero = before * seen, tf.reduce_sum(before * ending_unseen, axis=[1, 2])

    def counted(table: Tensor, probability: Tensor) -> Tensor:
        return tf.reduce_sum(weighted_log(table, unflatten_batch(probability, batch)), axis=[-2, -1])

    def margin(table: Tensor, axis: int) -> Tensor:
        return tf.expand_dims(tf.reduce_sum(table, axis), -2)

    # A probability that is a product of one factor for each of its two cells needs only the table's margins.
    pairs = real(counts.pairs)
    parts = [counted(pairs, reach_again), counted(margin(pairs, -2), seen_again)]
    for table, last in [(real(counts.spans), after), *[(real(t), lasting) for t in counts[2:] if t is not None]]:
        if by_age:
            parts.append(counted(table, tf.matmul(first, last, transpose_a=True)))
        else:
            parts += [counted(margin(table, axis), end) for axis, end in [(-1, first), (-2, last)] if end is not None]
    return tf.add_n(parts), unflatten_batch(zero, batch)


@tf.custom_gradient
def _crossing(moves: Tensor, unseen: Tensor) -> tuple[Tensor, Callable]:
    """Chance ``[N, C, C]`` of getting from one cell to a later one, from ``moves [N, K, G, G]``, unseen in between.

    With M the moves as a matrix it is (I - M diag(unseen))^-1 M. The gradient is formed only where M has entries.
    """
    _, occasions, states, _ = moves.shape
    cells = occasions * states
    occasion = np.arange(cells) // states
    follows = occasion[:, None] + 1 == occasion
    matrix = tf.tile(tf.reshape(moves, [-1, cells, states]), [1, 1, occasions]) * follows.astype(float)
    system = np.eye(cells) - matrix * unseen
    reach = tf.linalg.triangular_solve(system, matrix, lower=False)

    def gradient(upstream: Tensor) -> tuple[Tensor, Tensor]:
        solved = tf.linalg.triangular_solve(system, upstream, lower=False, adjoint=True)
        rows, onward = (tf.reshape(t, [-1, occasions, states, cells]) for t in (solved, reach))
        inner = tf.matmul(rows[:, :-1], onward[:, 1:], transpose_b=True)  # [N, K - 1, G, G], for M diag(unseen)
        direct = tf.gather(tf.reshape(solved, [-1, cells**2]), np.flatnonzero(follows), axis=1)
        next_unseen = tf.reshape(unseen, [-1, occasions, 1, states])[:, 1:]
        by_moves = tf.reshape(direct, tf.shape(inner)) + inner * next_unseen
        by_unseen = tf.pad(tf.reduce_sum(inner * moves[:, :-1], axis=2), [[0, 0], [1, 0], [0, 0]])
        return tf.pad(by_moves, [[0, 0], [0, 1], [0, 0], [0, 0]]), tf.reshape(by_unseen, [-1, 1, cells])

    return reach, gradient


def _stay_lengths(retention: Tensor) -> tuple[Tensor, Tensor]:
    """From ``retention [N, K, A]``, the chances of lasting until d, and of ending there: ``[N, d, K + 1]``.

    Cohort j arrives on occasion K - j. In that order a reshape turns ages into cohorts.
    """
    occasions = retention.shape[1]
    flat = tf.pad(tf.reshape(resize(retention, 2, occasions), [-1, occasions**2]), [[0, 0], [occasions, 0]])
    time, cohort = np.indices((occasions, occasions + 1))
    has_arrived = (time >= occasions - cohort).astype(float)
    stay = tf.reshape(flat, [-1, occasions, occasions + 1]) * has_arrived + (1 - has_arrived)

    def sum_before(tensor: Tensor) -> Tensor:
        return tf.matmul(np.tri(occasions, k=-1), tensor)

    # The product goes through logs, so exact zeros are multiplied in separately and keep their gradient.
    is_zero = tf.cast(tf.equal(stay, 0.0), tf.float64)
    zeros = sum_before(is_zero)
    none, one = tf.nn.relu(1.0 - zeros), tf.nn.relu(1.0 - tf.abs(1.0 - zeros))
    nonzero = stay * (1.0 - is_zero) + is_zero
    lasting = tf.exp(sum_before(tf.math.log(nonzero))) * (none + one * sum_before(stay * is_zero))
    return lasting, lasting * (1.0 - stay)


def is_countable(codes: np.ndarray) -> bool:
    """Whether every "not looked for" in ``codes [n, K]`` belongs to a removal at the last capture."""
    skipped = codes == NOT_LOOKED_FOR
    return not (skipped[:, 0].any() or (skipped[:, 1:] & (codes[:, :-1] == 0)).any()) and bool(
        (skipped[:, 1:] >= skipped[:, :-1]).all()
    )


class Incidence(NamedTuple):
    """Which table entries each history adds to, so that any weights give their tables in one product."""

    matrix: scipy.sparse.csr_array  # [entries, n]
    shape: tuple[int, ...]  # (3 or 2 tables, blocks, C, C)

    def tables(self, freq: np.ndarray) -> np.ndarray:
        """Tables ``[3 or 2, ..., blocks, C, C]`` for weights ``freq [..., n]``."""
        flat = (self.matrix @ freq.reshape(-1, freq.shape[-1]).T).T
        return np.moveaxis(flat.reshape(*freq.shape[:-1], *self.shape), -4, 0)


def layer_incidence(codes: np.ndarray, removed: np.ndarray, states: int, block: np.ndarray, blocks: int) -> Incidence:
    """Incidence of ``codes [n, T, K]``, whose period t of row i counts towards ``block[i, t]``."""
    row, period, occasion = np.nonzero(codes > 0)
    cells = codes.shape[-1] * states
    cell = occasion * states + codes[row, period, occasion] - 1
    follows = (row[1:] == row[:-1]) & (period[1:] == period[:-1])
    pair = np.flatnonzero(follows)
    first = np.flatnonzero(np.r_[True, ~follows][: len(row)])
    last = np.flatnonzero(np.r_[~follows, True][: len(row)])
    start, end = np.r_[pair, first], np.r_[pair + 1, last]
    table = np.r_[np.zeros(len(pair), int), 1 + removed[row[last], period[last]]]
    shape = (3 if (table == 2).any() else 2, blocks, cells, cells)
    entry = np.ravel_multi_index((table, block[row[start], period[start]], cell[start], cell[end]), shape)
    matrix = scipy.sparse.csr_array((np.ones(len(entry)), (entry, row[start])), (np.prod(shape), len(codes)))
    return Incidence(matrix, shape)
