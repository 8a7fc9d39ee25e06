"""Read, build, check and describe capture histories. Nothing here imports TensorFlow."""

from ._encoding import Encoded, decode_histories, encode_histories
from ._messages import DataWarning
from ._reading import read_histories

__all__ = ["DataWarning", "Encoded", "decode_histories", "encode_histories", "read_histories"]
