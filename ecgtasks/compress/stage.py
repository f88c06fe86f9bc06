"""The codec for a signal that is held in memory."""

from io import BytesIO

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.compress.settings import CompressSettings
from ecgtasks.core.recording import MISSING, ArrayRecording, Header, Lead, Signal, as_signal

STEPS_PER_MV = 1000.0
ONE_DIMENSION = ("1-D array",)  # the header's comments, so that such a signal keeps its shape


def compress(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: CompressSettings | None = None,
    *,
    beats: ArrayLike | None = None,
) -> bytes:
    """Compress a signal, and return the bytes of an `.ecgz` file.

    Parameters
    ----------
    signal_mv
        Samples, or samples x leads, in millivolts, with NaN in the gaps. It is rounded to 1 µV a
        step, and the target's promise is about those values.
    fs_hz
        The sampling rate.
    settings
        The target, the method and its effort. By default, the target "faithful".
    beats
        Sample numbers of the QRS peaks, detected if not given. Wrong ones cost bytes, never
        accuracy.

    Returns
    -------
    bytes
        The archive, which has been decoded once to check that it keeps the promise.

    Raises
    ------
    ValueError
        If the signal is empty, has another shape or is too large to be in millivolts, or if the
        rate is not positive.
    EcgflowError
        If the target is "none", or the format cannot hold the signal's rate or number of leads.
    """
    from ecgtasks.compress.encoder.encode import encode

    signal = as_signal(signal_mv, fs_hz)
    steps = np.rint(signal.astype(np.float64) * STEPS_PER_MV)
    largest = np.abs(np.nan_to_num(steps)).max()
    if largest >= 2**31:
        raise ValueError(f"signal_mv reaches {largest / STEPS_PER_MV:g}; is it in millivolts?")
    if beats is None:
        from ecgtasks.detect import detect_beats

        beats = detect_beats(signal, fs_hz).beats
    bits = 16 if largest < 2**15 else 32
    leads = tuple(Lead(f"ECG{i + 1}", STEPS_PER_MV, bits=bits) for i in range(signal.shape[1]))
    comments = ONE_DIMENSION if np.ndim(signal_mv) == 1 else ()
    header = Header(float(fs_hz), len(signal), leads, comments=comments)
    recording = ArrayRecording(header, np.nan_to_num(steps, nan=MISSING).astype(np.int32))
    sink = BytesIO()
    encode(recording, np.asarray(beats, np.int64), settings or CompressSettings(), sink)
    return sink.getvalue()


def decompress(data: bytes) -> tuple[Signal, float]:
    """Restore the signal in an archive.

    Parameters
    ----------
    data
        The bytes of an `.ecgz` file.

    Returns
    -------
    signal_mv : numpy.ndarray
        float32 millivolts, with NaN in the gaps. It is samples x leads, unless `compress` was
        given one dimension.
    fs_hz : float
        The sampling rate.

    Raises
    ------
    EcgflowError
        If the archive is damaged, cut short, of a newer format, or no archive at all.
    """
    from ecgtasks.compress.format.decode import Archive

    archive = Archive(BytesIO(data), "the archive")
    header = archive.header
    signal = header.to_millivolts(archive.read(0, header.n_samples))
    flat = header.comments == ONE_DIMENSION and len(header.leads) == 1
    return signal[:, 0] if flat else signal, header.fs_hz
