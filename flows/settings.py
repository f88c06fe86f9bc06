"""Every setting, by section. Flags, the TOML file and the flow's parameters all come from here."""

from pydantic import Field

from ecgtasks.baseline import BaselineSettings
from ecgtasks.classify import ClassifySettings
from ecgtasks.compress import CompressSettings
from ecgtasks.core.methods import StageSettings
from ecgtasks.delineate import DelineateSettings
from ecgtasks.denoise import DenoiseSettings
from ecgtasks.detect import DetectSettings
from ecgtasks.diagnose import DiagnoseSettings
from storage.report import ReportSettings
from storage.sources import ReadSettings


class ExecutionSettings(StageSettings):
    """Where and how the work runs. None of it changes a result."""

    workers: int | None = Field(None, ge=1, le=1024)
    """Local worker processes (one for each core)."""

    scheduler: str | None = None
    """Address or scheduler file of an existing Dask cluster, to use instead of local workers."""

    retries: int = Field(2, ge=0, le=10)
    """How often a record is tried again after a read error, a crash or a hang."""

    time_limit_s: float = Field(600, gt=0)
    """A record that makes no progress for this long counts as hung."""

    wait_for_workers_s: float = Field(600, gt=0)
    """How long to wait while an existing cluster has no workers."""

    verbose: bool = False
    """Show the messages of Prefect and Dask, and tracebacks."""

    def local_workers(self) -> int:
        from dask.system import cpu_count  # it knows of affinity and container limits

        return self.workers or cpu_count()


class RunSettings(StageSettings):
    """What a run takes on."""

    force: bool = False
    """Work on every record again, even if its results are up to date."""

    store_clean: bool = True
    """Store the clean signal, which is most of a store; or work it out whenever it is read."""

    report: bool = True
    """Render the HTML report at the end."""

    settle_s: float | None = Field(None, ge=0, le=3600)
    """Files must stay unchanged this long, or they wait for the next run (0; 20 when served)."""


class Settings(StageSettings):
    """All settings. Each section may be given as its own class or as a dict."""

    read: ReadSettings = ReadSettings()
    baseline: BaselineSettings = BaselineSettings()
    denoise: DenoiseSettings = DenoiseSettings()
    detect: DetectSettings = DetectSettings()
    classify: ClassifySettings = ClassifySettings()
    delineate: DelineateSettings = DelineateSettings()
    diagnose: DiagnoseSettings = DiagnoseSettings()
    compress: CompressSettings = CompressSettings()
    run: RunSettings = RunSettings()
    execution: ExecutionSettings = ExecutionSettings()
    report: ReportSettings = ReportSettings()
