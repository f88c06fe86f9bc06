"""What the tests of keeping and deleting share."""

import numpy as np

import storage
from ecgtasks.simulate import simulate
from storage.reading import open_store
from storage.upkeep.remove import planned_removal

LOSSLESS, NO_ARCHIVE = ({"compress": {"target": target}} for target in ("lossless", "none"))


def add_array(folder, name="a", seed=0):
    """Two leads in a file that states no rate: 10 s, if it is read at 250 Hz."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / f"{name}.npy", simulate(10, 250, noise_mv=0.01, seed=seed).signal_mv.round(3))
    return folder


def listed(store):
    """Each listed record's name, rate and number of leads, and how it is counted."""
    return sorted(
        (
            row["record"].partition("@")[0],
            row["fs_hz"],
            row["leads"],
            "superseded" if row["superseded"] else "copy" if row["duplicate"] else "counted",
        )
        for row in storage.open_store(store).records()
    )


def remove(store, *patterns):
    with planned_removal(open_store(store), patterns) as removal:
        removal.carry_out()
    return removal
