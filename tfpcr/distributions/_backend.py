"""TensorFlow and TFP, imported quietly. This is the only module that touches TFP's internals."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

_LOG_LEVEL = "TF_CPP_MIN_LOG_LEVEL"
_BANNERS = (
    b"absl::InitializeLog",
    b"oneDNN custom operations",
    b"Unable to register cu",
    b"computation placer",
)


@contextmanager
def _quiet_start() -> Iterator[None]:
    """Hide TensorFlow's start-up banners, unless the user chose a log level or imported it first."""
    if _LOG_LEVEL in os.environ or "tensorflow" in sys.modules or sys.__stderr__ is None:
        yield
        return
    # Some banners are printed before TensorFlow reads its log level, so they are filtered as well.
    os.environ[_LOG_LEVEL] = "3"
    with tempfile.TemporaryFile() as held:
        stderr = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            del os.environ[_LOG_LEVEL]
            os.dup2(stderr, 2)
            os.close(stderr)
            held.seek(0)
            os.write(2, b"".join(line for line in held if not any(banner in line for banner in _BANNERS)))


with _quiet_start():
    import tensorflow as tf
    import tensorflow_probability as tfp
    from tensorflow_probability.python.internal import prefer_static as ps
    from tensorflow_probability.python.internal.dtype_util import common_dtype
    from tensorflow_probability.python.internal.parameter_properties import (
        BatchedComponentProperties,
        ParameterProperties,
    )
    from tensorflow_probability.python.internal.tensor_util import convert_nonref_to_tensor, is_ref

tfd = tfp.distributions

__all__ = [
    "BatchedComponentProperties",
    "ParameterProperties",
    "common_dtype",
    "convert_nonref_to_tensor",
    "is_ref",
    "ps",
    "tf",
    "tfd",
    "tfp",
]
