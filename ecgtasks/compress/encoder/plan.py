"""What the block encoder is given: the samples with their promises, and its free choices."""

from dataclasses import dataclass

from ecgtasks.compress.encoder.promise import Promise
from ecgtasks.core.recording import Indices, Samples


@dataclass(frozen=True)
class RawBlock:
    """Part of a recording, with the promise that each of its leads must keep."""

    samples: Samples
    start: int
    fs_hz: float
    beats: Indices  # counted from `start`
    promises: tuple[Promise, ...]


@dataclass(frozen=True)
class BlockPlan:
    """The encoder's free choices. They change a block's size, never its promise.

    The defaults are the fixed setting, which effort 0 uses. "Steps" are the quantiser's.
    """

    wavelet: str = "bior6.8"
    depth: int | None = None  # None takes as many levels as reach `lowest_hz`
    lowest_hz: float = 0.125  # the rate of the coarsest band
    lead_order: str = "finest first"  # or "coarsest first", by the error that is allowed
    low_tilt: float = 0.0  # how many octaves coarser the step is below 1 Hz than at 10 Hz
    high_tilt: float = 0.06  # and above 100 Hz
    error_per_bit: float = 0.24  # the squared error, in steps, that the trellis gives for a bit
    aim: float = 0.995  # of the allowed squared error; going over costs more than falling short
    second_aim: float = 0.93  # of a second's, which scatters more from one try to the next
    waste: float = 0.002  # the share of the bits that is not worth another try; it grows with each
    # Leads x bands; smaller coefficients are dropped.
    thresholds: tuple[tuple[float, ...], ...] | None = None

    templates: bool = True
    before: float = 0.45  # a beat's window, in median intervals; neighbours overlap as they fade
    after: float = 0.75
    fade: float = 0.2  # of the window, at each end
    chance_bits: float = 4.5  # what a beat saves by luck in a new class, and spends on its label
    baseline_s: float = 0.5  # slower changes are left out of the shapes
    bank_hz: float = 22.0  # the rate of the shapes' coarsest band
    bank_step: float = 1.6  # times the lead's step, for a shape that is used once
    bank_tilt: float = 0.0  # how many octaves coarser that is in their coarsest band

    mean_rounds: int = 40  # of descent on the mean shapes; bigeminy needs many
    most_modes: int = 10  # for each class
    mode_price: float = 1.0  # a mode must save this many times what its shape costs
    mode_floor: float = 1.2  # a variance, in squared steps, too small for a mode to explain
    whitening: float = 0.8  # how strongly modes favour the quiet bands
    outlier: float = 1.5  # beats with more than this times the median energy count for less
    gain_step: float = 3.0  # the size of a mode at a gain of one, in steps
    regressions: int = 2  # rounds of least squares for the shapes

    refinements: int = 0  # rounds in which gains and shapes descend on the code length
    noise_floor: float = 0.25  # in squared steps; a smaller variance is dropped, not coded
    gain_bits: float = 9.0  # what a gain that is off by one costs, twice over; sets their precision
    pace: float = 1.1  # of the shapes' descent
