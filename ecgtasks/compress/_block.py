"""One block's samples, as bytes."""

import zlib

import numpy as np

from ecgtasks._recording import Samples


class MalformedBlock(Exception):
    """The bytes are not a block of the expected size."""


def encode_block(samples: Samples) -> bytes:
    return zlib.compress(np.diff(samples.T, prepend=np.int32(0)).astype("<i4").tobytes(), 1)


def decode_block(payload: bytes, n_samples: int, n_leads: int) -> Samples:
    steps = np.frombuffer(zlib.decompress(payload), "<i4").reshape(n_leads, n_samples)
    return np.cumsum(steps, axis=1, dtype=np.int32).T
