"""The candidates: every method of both stages, and Karthikeyan's wavelets by rules."""

from dataclasses import dataclass
from itertools import product

from ecgtasks.baseline import BaselineSettings
from ecgtasks.baseline.settings import METHODS as BASELINE_METHODS
from ecgtasks.denoise import DenoiseSettings
from ecgtasks.denoise.settings import METHODS as DENOISE_METHODS
from ecgtasks.evaluation.cleaners.settings import CompareSettings

STAGES = ("baseline", "denoise")
ALWAYS_NAMED = ("wavelet", "rule")


@dataclass(frozen=True)
class Candidate:
    """One cleaning method with its settings."""

    settings: BaselineSettings | DenoiseSettings

    @property
    def stage(self) -> str:
        return "baseline" if isinstance(self.settings, BaselineSettings) else "denoise"

    @property
    def name(self) -> str:
        """The method, its wavelet and rule, and any other setting that is not the method's own."""
        plain = type(self.settings)(method=self.settings.method).model_dump()
        words = [self.settings.method]
        for field, value in self.settings.model_dump(exclude_none=True).items():
            if field in ALWAYS_NAMED and self.stage == "denoise":
                words.append(value)
            elif value != plain[field]:
                words.append(f"{field}={value}")
        return " ".join(words)


def paper_grid(settings: CompareSettings) -> dict[tuple[str, str], Candidate]:
    """Return soft shrinkage with each wavelet and each rule, keyed by the two."""
    return {
        (wavelet, rule): Candidate(DenoiseSettings(method="soft", wavelet=wavelet, rule=rule))
        for wavelet, rule in product(settings.wavelet, settings.rule)
    }


def candidates(
    settings: CompareSettings, *own: BaselineSettings | DenoiseSettings
) -> list[Candidate]:
    """Return every method with its defaults, the `paper_grid`, and the user's `own` settings."""
    grid = [Candidate(BaselineSettings(method=name)) for name in BASELINE_METHODS]
    grid += [Candidate(DenoiseSettings(method=name)) for name in DENOISE_METHODS]
    return list(dict.fromkeys([*grid, *paper_grid(settings).values(), *map(Candidate, own)]))
