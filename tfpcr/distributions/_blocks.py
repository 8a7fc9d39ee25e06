"""What one step of the general recursion does to a block ``[N, S, A, H]``, and the gradients of that."""

from typing import NamedTuple

from ._arrays import Tensor, resize
from ._backend import tf

Pair = tuple[Tensor, Tensor]


class Step(NamedTuple):
    """The terms of one step or, with a leading axis, of all steps. An age axis of size 1 broadcasts."""

    stay: Tensor | None  # [N, S, A, 1]: be there at the next step; None if that is part of `move`
    move: Tensor | None  # [N, A, S, S]; None if nobody moves
    leave: Tensor  # [N, S, A, 1]: be present for the last time
    emit: Tensor  # [N, S, A, H]: give this step's observation; with loadings, [N, S, C, H]
    loadings: Tensor | None = None  # [N, S, C, A]: the emission is loadings' @ emit, which is far smaller

    def _age_axes(self) -> dict[str, int]:
        axes = {"stay": -2, "move": -3, "leave": -2} | ({"emit": -2} if self.loadings is None else {"loadings": -1})
        return {
            name: axis
            for name, axis in axes.items()
            if getattr(self, name) is not None and getattr(self, name).shape[axis] > 1
        }

    @property
    def ages(self) -> int:
        return max((getattr(self, name).shape[axis] for name, axis in self._age_axes().items()), default=1)

    def aligned(self) -> "Step":
        """The same terms with one number of ages, and as few operations per step as they allow."""
        step = self._replace(**{n: resize(getattr(self, n), axis, self.ages) for n, axis in self._age_axes().items()})
        if step.stay is None or step.move is None or step.stay.shape[-2] > 1:
            return step
        return step._replace(stay=None, move=step.move * tf.expand_dims(tf.squeeze(step.stay, -1), -3))

    def at(self, k: Tensor) -> "Step":
        return Step(*(term if term is None else tf.gather(term, k) for term in self))

    def emission(self) -> Tensor:
        return self.emit if self.loadings is None else tf.matmul(self.loadings, self.emit, transpose_a=True)

    def stayed(self, block: Tensor) -> Tensor:
        return block if self.stay is None else self.stay * block

    def moved_back(self, block: Tensor) -> Tensor:
        return self._moved(block, transpose=False)

    def moved_on(self, block: Tensor) -> Tensor:
        return self._moved(block, transpose=True)

    def _moved(self, block: Tensor, transpose: bool) -> Tensor:
        if self.move is None:
            return block
        if self.move.shape[1] > 1:
            return by_age(tf.matmul(self.move, by_age(block), transpose_a=transpose))
        moved = tf.matmul(tf.squeeze(self.move, 1), _wide(block), transpose_a=transpose)
        moved = tf.reshape(moved, tf.shape(block))
        moved.set_shape(block.shape)
        return moved

    def gradients(self, emission: Pair, leave: Pair, stay: Pair, move: Pair) -> dict[str, Tensor]:
        """Each term's gradient, from the mass that reaches it and the chance of what follows it."""
        by_emission = emission[0] * emission[1]
        found = {"leave": _summed_like(self.leave, leave[0] * leave[1])}
        if self.loadings is None:
            found["emit"] = tf.reduce_sum(by_emission, 2, keepdims=True) if self.emit.shape[2] == 1 else by_emission
        else:
            found["emit"] = tf.matmul(self.loadings, by_emission)
            found["loadings"] = tf.matmul(self.emit, by_emission, transpose_b=True)
        if self.stay is not None:
            found["stay"] = _summed_like(self.stay, stay[0] * stay[1])
        if self.move is not None and self.move.shape[1] > 1:
            found["move"] = tf.matmul(*map(by_age, move), transpose_b=True)
        elif self.move is not None:
            found["move"] = tf.expand_dims(tf.matmul(*map(_wide, move), transpose_b=True), 1)
        return found


def per_history(tensor: Tensor) -> Tensor:
    """Let ``[..., H]`` broadcast against a block."""
    return tf.expand_dims(tf.expand_dims(tensor, -2), -2)


def by_age(block: Tensor) -> Tensor:
    return tf.transpose(block, [0, 2, 1, 3])


def _wide(block: Tensor) -> Tensor:
    """Merge ages and histories, so that one large product replaces many tiny ones."""
    if block.shape[2] == 1:
        return tf.squeeze(block, 2)
    return tf.reshape(block, [tf.shape(block)[0], block.shape[1], -1])


def _summed_like(term: Tensor, block: Tensor) -> Tensor:
    return tf.reduce_sum(block, axis=[2, 3] if term.shape[2] == 1 else 3, keepdims=True)


def one_older(block: Tensor) -> Tensor:
    """Look a block up at each age's successor; the last age is its own."""
    ages = block.shape[2]
    return block if ages == 1 else tf.gather(block, [*range(1, ages), ages - 1], axis=2)


def age(block: Tensor, newcomers: Tensor) -> Tensor:
    """Move a block's mass up one age, and put ``newcomers`` at age 0."""
    ages = block.shape[2]
    if ages == 1:
        return block + newcomers
    young, old, oldest = tf.split(block, [ages - 2, 1, 1], axis=2)
    return tf.concat([newcomers, young, old + oldest], axis=2)
