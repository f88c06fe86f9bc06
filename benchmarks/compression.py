"""Size and error for each target on mitdb, FLAC beside lossless, and the effect on analysis.

python -m benchmarks.compression [--records 100 101 ...] [--clinical]
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from io import BytesIO

import numpy as np
import soundfile

from benchmarks.beat_classes import confusion_with
from benchmarks.tables import print_table
from ecgtasks.classify import classify_beats
from ecgtasks.compress import CompressSettings
from ecgtasks.compress.encoder.encode import encode
from ecgtasks.compress.format.decode import Archive
from ecgtasks.compress.result import Compression
from ecgtasks.core.recording import ArrayRecording, Indices, Recording
from ecgtasks.detect import detect_beats
from ecgtasks.evaluation.scoring import class_counts, detection_counts
from training.databases import DS1, DS2, PACED, read_recording, reference_of

TARGETS = ("lossless", "max-error=25", "faithful", "prdn=5", "prd=0.53", "prdn=10", "ratio=50")


def load(name: str, leads: slice = slice(None), n_samples: int | None = None) -> ArrayRecording:
    """Return these leads of a mitdb record, cut to `n_samples` if that is given."""
    whole = read_recording(f"mitdb/{name}")
    header, samples = whole.header, whole.samples[:n_samples, leads].copy()
    return ArrayRecording(
        replace(header, leads=header.leads[leads], n_samples=len(samples)), samples
    )


def archive(
    recording: ArrayRecording, beats: Indices, settings: CompressSettings
) -> tuple[Archive, Compression]:
    """Compress a recording in memory, and return the archive with its size and errors."""
    sink = BytesIO()
    result = encode(recording, beats, settings, sink)
    return Archive(sink, "the archive"), result


def beats_of(recording: ArrayRecording) -> Indices:
    header = recording.header
    return detect_beats(header.to_millivolts(recording.samples), header.fs_hz).beats


@cache
def _beats(name: str, n_leads: int) -> Indices:
    return beats_of(load(name, slice(n_leads)))


def size_row(title: str, names: Sequence[str], n_leads: int, **options: str) -> dict[str, object]:
    """Return the size and error of these records when compressed with these settings."""
    settings = CompressSettings.model_validate(options)
    results = [archive(load(n, slice(n_leads)), _beats(n, n_leads), settings)[1] for n in names]
    errors = [lead for result in results for lead in result.errors]
    return _sizes(title, [result.ratio for result in results]) | {
        "Mean PRD": float(np.mean([lead.prd_pct for lead in errors])),
        "Mean PRDN": float(np.mean([lead.prdn_pct for lead in errors])),
        "Worst second, µV RMS": f"{max(lead.worst_second_uv for lead in errors):.0f}",
        "Largest error, µV": f"{max(lead.max_uv for lead in errors):.0f}",
    }


def flac_row(names: Sequence[str]) -> dict[str, object]:
    """Return the size of these records as FLAC files."""
    ratios = []
    for samples in (load(name).samples for name in names):
        file = BytesIO()
        soundfile.write(file, samples.astype(np.int16), 44100, format="FLAC", compression_level=1.0)
        ratios.append(samples.size * 11 / 8 / len(file.getvalue()))
    return _sizes("FLAC, best level", ratios)


def _sizes(title: str, ratios: list[float]) -> dict[str, object]:
    """Return the mean and the gross compression ratio, and the bits a sample.

    The gross ratio relies on mitdb's records all having one length, at 11 bits a sample.
    """
    bits = float(np.mean(11 / np.array(ratios)))
    return {
        "Target": title,
        "Mean CR": f"{np.mean(ratios):.1f}",
        "Gross CR": f"{11 / bits:.1f}",
        "Bits a sample": bits,
    }


def clinical_row(target: str, names: Sequence[str]) -> dict[str, object]:
    """Return Se / +P against the reference beats, when the restored signal is analysed."""
    matrices = []
    for name in names:
        original = load(name)
        recording: Recording = original
        if target != "lossless":
            recording = archive(original, _beats(name, 2), CompressSettings(target=target))[0]
        header = recording.header
        signal_mv = header.to_millivolts(recording.read(0, header.n_samples))
        beats = classify_beats(signal_mv, header.fs_hz).beats
        reference = reference_of(f"mitdb/{name}")
        matrices.append(confusion_with(reference, beats.samples / header.fs_hz, beats.labels))
    total = np.sum(matrices, axis=0)
    counts = {"QRS": detection_counts(total)} | {
        label: class_counts(total, label) for label in "VS"
    }
    cells = {name: f"{c.se_pct or 0:.2f} / {c.ppv_pct or 0:.2f}" for name, c in counts.items()}
    return {"Target": f"`{target}`", **cells}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", nargs="+", help="all 48, or DS2 for --clinical, if not given")
    parser.add_argument("--clinical", action="store_true", help="analyse the restored signals")
    arguments = parser.parse_args()
    if arguments.clinical:
        print_table([clinical_row(target, arguments.records or DS2) for target in TARGETS])
        return
    names = arguments.records or sorted(DS1 + DS2 + PACED)
    print_table(
        [
            flac_row(names),
            *(size_row(f"`{target}`", names, 2, target=target) for target in TARGETS),
            size_row("`prdn=5`, `wtbia`", names, 2, target="prdn=5", method="wtbia"),
            size_row("`prd=0.53`, first lead", names, 1, target="prd=0.53"),
        ]
    )


if __name__ == "__main__":
    main()
