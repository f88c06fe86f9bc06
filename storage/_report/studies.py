"""The results of `evaluate` and `compare`, arranged for the overview."""

from storage._store.results import Study


def evaluation(study: Study | None) -> None:
    return None


def comparison(study: Study | None) -> None:
    return None
