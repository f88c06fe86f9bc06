"""What the viewer's tests share."""

from storage.reading import open_store

TOKEN = "secret"
MARKUP = "<img src=x onerror=alert(1)> & #1?"


def stored(store, name="holter"):
    return open_store(store).record(name)


def beats_s(record, label=None):
    beats = record.analysis.beats
    return (beats.samples if label is None else beats.samples[beats.labels == label]) / 250
