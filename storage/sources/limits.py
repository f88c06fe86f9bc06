"""The largest records that are read. Anything past them is refused before it is allocated."""

from storage.sources.entry import MalformedRecord

MOST_LEADS = 64
MOST_CHANNELS = 1024  # ECG or not
LOWEST_FS_HZ = 50.0
HIGHEST_FS_HZ = 32768.0
LONGEST_DAYS = 60
# Gaps cost as much work as signal, so one damaged time must not stretch a strip over weeks. Past an
# hour, a record may last so many times as long as what it recorded: 30 s a day is 2,880 times.
ALWAYS_READ_S, SPARSEST, SPARSEST_STRIP = 3600.0, 5000, 100
MOST_EVENTS, MOST_EVENT_CHARACTERS, LONGEST_EVENT_LABEL = 50_000, 10**6, 1000
MOST_STACKED_RECORDS = 2_000_000  # in one file
LARGEST_VALUE, MOST_DECIMALS = 2**31 - 1, 14  # of a sample, which is stored as a whole number
LARGEST_HEADER_BYTES = 2**23  # room for the list of a few hundred thousand segments
LARGEST_INDEX_BYTES = 2**29  # of a remote list of files
LARGEST_FRAME_BYTES = 2**27  # of the unit in which a format interleaves its channels
LARGEST_DOCUMENT_BYTES = 2**28  # of a format that is parsed whole: XML, DICOM, SCP-ECG
MOST_ELEMENTS = 2_000_000  # in an XML, MFER or MATLAB file
DEEPEST_ELEMENT = 100
MOST_PACKED_FILES = 500_000
LARGEST_ZIP_LIST_BYTES = 2**27
DEEPEST_PACKING = 3
LARGEST_UNPACKED_BYTES = 2**36
# Signals pack to a half or a tenth, and a bomb to a thousandth. Small files may do either.
LARGEST_PACKING_RATIO, ALWAYS_UNPACKED_BYTES = 200, 2**26
READ_BYTES = 2**22  # taken from a file at a time


def most_unpacked_bytes(packed_bytes: int) -> int:
    """Return how many bytes a packed file of this size may unpack to."""
    allowed = max(LARGEST_PACKING_RATIO * packed_bytes, ALWAYS_UNPACKED_BYTES)
    return min(allowed, LARGEST_UNPACKED_BYTES)


def check_size(file: str, fs_hz: float, n_samples: float) -> None:
    """Raise MalformedRecord for a rate or a length that is past the limits."""
    if not LOWEST_FS_HZ <= fs_hz <= HIGHEST_FS_HZ:
        raise MalformedRecord(
            f"{file} has a sampling rate of {fs_hz:g} Hz; "
            f"the limits are {LOWEST_FS_HZ:g} and {HIGHEST_FS_HZ:g} Hz"
        )
    if n_samples < 1:
        raise MalformedRecord(f"{file} holds no samples")
    days = n_samples / fs_hz / 86400
    if days > LONGEST_DAYS:
        raise MalformedRecord(f"{file} spans {days:.4g} days; the limit is {LONGEST_DAYS}")


def check_gaps(
    file: str, fs_hz: float, n_samples: float, n_recorded: int, sparsest: int = SPARSEST
) -> None:
    """Raise MalformedRecord for a long record that is nearly all gaps."""
    if n_samples > max(ALWAYS_READ_S * fs_hz, sparsest * n_recorded):
        raise MalformedRecord(
            f"{file} spreads {n_recorded / fs_hz:.4g} s of samples over "
            f"{n_samples / fs_hz / 3600:.4g} hours, past the limit of {sparsest} times their "
            "length; a time or an offset in it is probably damaged"
        )
