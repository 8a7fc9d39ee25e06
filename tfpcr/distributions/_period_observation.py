"""The primary layer's observation distribution."""

from typing import Any

import numpy as np

from ._arrays import Tensor, TensorLike, lay_out, resize
from ._backend import ps, tf, tfd
from ._secondary import Secondary


class PeriodObservation(tfd.Distribution):
    """One period's history given the primary hidden state: batch ``[..., T, states]``, event ``[K]``.

    An attending animal's history comes from the secondary HMM. Any other animal goes unseen.
    """

    def __init__(self, secondary: Secondary, batch: TensorLike, tenures: int, states: int) -> None:
        parameters = dict(locals())
        self._get_secondary, self._outer_batch = (lambda: secondary), batch
        self._tenures, self._states = tenures, states
        super().__init__(tf.int32, tfd.NOT_REPARAMETERIZED, False, True, parameters, name="PeriodObservation")

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: int | None = None) -> dict[str, Any]:
        return {}

    @property
    def periods(self) -> tfd.HiddenMarkovModel:
        """The secondary HMMs, as one batch."""
        return self._get_secondary().history

    def _batch_shape_tensor(self) -> TensorLike:
        inner = [self._get_secondary().periods, self._tenures * self._states + 2]
        return ps.concat([self._outer_batch, inner], axis=0)

    def _batch_shape(self) -> tf.TensorShape:
        outer = self._outer_batch
        known = tf.get_static_value(outer, partial=True) if tf.is_tensor(outer) else outer
        sizes = [None] * int(ps.size(outer)) if known is None else list(known)
        return tf.TensorShape([*sizes, self._get_secondary().periods, self._tenures * self._states + 2])

    def _event_shape(self) -> tf.TensorShape:
        return self.periods.event_shape

    def _event_shape_tensor(self) -> TensorLike:
        return self.periods.event_shape_tensor()

    def _by_hidden_state(self, attending: Tensor, otherwise: Tensor) -> Tensor:
        """Join ``attending [H, N, T, U, L * X, ...]`` and ``otherwise [H, N, T, 1, ...]`` along axis 3."""
        blocks = tf.unstack(resize(attending, 3, self._tenures), axis=3)
        absent = [otherwise] * (self._states - attending.shape[4])
        return tf.concat([otherwise, *(part for block in blocks for part in (block, *absent)), otherwise], 3)

    def _log_prob(self, value: Tensor) -> Tensor:
        secondary = self._get_secondary()
        value = tf.cast(value, tf.int32)
        value = tf.broadcast_to(value, ps.broadcast_shape(ps.shape(value), [secondary.periods, 1, 1]))
        columns = [self._log_prob_of_all_states(codes) for codes in tf.unstack(value, axis=-2)]
        return columns[0] if len(columns) == 1 else tf.linalg.diag_part(tf.stack(columns, axis=-1))

    def _log_prob_of_all_states(self, codes: Tensor) -> Tensor:
        secondary = self._get_secondary()
        rows = lay_out(codes, self._outer_batch, 2)
        attending = secondary.log_probs(rows.codes, rows.batch)
        if secondary.exits:
            exits = secondary.exit_log_probs(rows.batch)
            attending -= tf.where(tf.math.is_finite(exits), exits, tf.zeros_like(exits))
        unseen = tf.math.log(tf.cast(tf.reduce_all(rows.codes <= 0, axis=-1, keepdims=True), tf.float64))
        return rows.restore(self._by_hidden_state(tf.transpose(attending, [4, 1, 0, 2, 3]), unseen))

    def _sample_n(self, n: TensorLike, seed: TensorLike = None) -> Tensor:
        secondary = self._get_secondary()
        if secondary.exits:
            raise NotImplementedError("Given the state on exit a period cannot be sampled alone: sample the whole.")
        codes = tf.transpose(secondary.sample_variants(self._outer_batch, n, seed)[0], [2, 1, 0, 3, 4])
        joined = self._by_hidden_state(codes[:, :, :, :, None], tf.zeros_like(codes[:, :, :, :1]))
        return tf.reshape(joined, ps.concat([[n], self._batch_shape_tensor(), np.array(self.event_shape)], 0))
