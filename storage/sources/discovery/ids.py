"""Give each record an id that no other has, even on a disk that ignores case and accents' form."""

from collections.abc import Mapping, Sequence
from itertools import chain, count

from storage.sources.decoding import name_key


def assign_ids(
    paths: Sequence[str], stems: Sequence[str], known_ids: Mapping[str, str]
) -> list[str]:
    """Give each path an id: its stem, which lacks the extension; or if that is taken, the path.

    Earlier paths choose first. An id in `known_ids` stays with its file, even one that has gone.
    """
    present = set(paths)
    respelled = {name_key(path): id_ for path, id_ in known_ids.items() if path not in present}
    taken = {name_key(id_) for id_ in known_ids.values()}
    known = dict(known_ids)
    ids = [known.pop(path, "") or respelled.pop(name_key(path), "") for path in paths]
    for index, stem in enumerate(stems):  # all plain ids first: "a.csv.hea" has a right to "a.csv"
        if not ids[index] and name_key(stem) not in taken:
            ids[index] = stem
            taken.add(name_key(stem))
    for index, path in enumerate(paths):
        if not ids[index]:
            choices = chain([path], (f"{path}~{number}" for number in count(2)))
            ids[index] = next(choice for choice in choices if name_key(choice) not in taken)
            taken.add(name_key(ids[index]))
    return ids
