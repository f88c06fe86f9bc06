"""What a run leaves in Prefect: artifacts for its UI, and an event for its automations."""

import logging
import re
from itertools import islice

from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.events import emit_event

from flows.engine.flow_runs import server_answers
from flows.results.summary import RunSummary, titles_of
from storage.names import printable
from storage.sources.urls import without_credentials

URGENT_EVENT = "ecgflow.urgent"
MOST_ROWS = 1000
MOST_IN_SUMMARY = 20

logger = logging.getLogger("ecgflow")


def publish_summary(source: str, summary: RunSummary) -> None:
    """Give Prefect the run's summary, failures and urgent findings. The run is safe without."""
    try:
        if server_answers():
            _emit_urgent_event(summary)
            _create_artifacts(source, summary)
    except Exception:
        logger.warning("Prefect did not take the run's summary", exc_info=True)


def _emit_urgent_event(summary: RunSummary) -> None:
    if summary.urgent:
        resource = {
            "prefect.resource.id": "ecgflow.store",
            "prefect.resource.name": printable(without_credentials(summary.store)),
            # Where a flow run's own events have their text, so that one template serves both.
            "prefect.state-message": printable(summary.headline),
        }
        urgent = dict(islice(summary.urgent.items(), MOST_ROWS))
        emit_event(URGENT_EVENT, resource, payload={"urgent": urgent})


def _create_artifacts(source: str, summary: RunSummary) -> None:
    facts = {
        "Source": source,
        "Store": without_credentials(summary.store),
        "Records": str(summary),
        "Time": f"{summary.seconds:.0f} s",
        "Report": str(summary.report or "not drawn"),
    }
    lines = ["# ecgflow run", ""]
    lines += [f"- **{name}**: {_code_span(value)}" for name, value in facts.items()]
    urgent = [(name, titles_of(kinds)) for name, kinds in islice(summary.urgent.items(), MOST_ROWS)]
    if urgent:
        lines += ["", f"## New urgent findings: {len(summary.urgent):,}", ""]
        lines += [f"- {_code_span(name)}: {titles}" for name, titles in urgent[:MOST_IN_SUMMARY]]
        table = [{"record": name, "findings": titles} for name, titles in urgent]
        create_table_artifact(table, key="ecgflow-urgent")
    create_markdown_artifact("\n".join(lines), key="ecgflow-summary")
    if summary.failures:
        failures = islice(summary.failures.items(), MOST_ROWS)
        table = [{"record": name, "message": without_credentials(text)} for name, text in failures]
        create_table_artifact(table, key="ecgflow-failures")


def _code_span(text: str) -> str:
    """Quote text so that no part of it is taken for Markdown or HTML."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {printable(text)} {fence}"
