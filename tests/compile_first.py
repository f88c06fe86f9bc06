"""Fills numba's cache before the tests fan out, so that each process does not compile alone."""

from flows._prepare import rehearse
from flows._settings import Settings

if __name__ == "__main__":
    rehearse(Settings())
