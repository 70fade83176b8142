"""What `explain` writes, and what it prints."""

from claimwatch.config.run import Config
from claimwatch.publish.destination import Destination
from claimwatch.publish.explain_exhibits import exhibits
from claimwatch.publish.explain_page import explain_page
from claimwatch.publish.explanation import Explanation
from claimwatch.publish.printed import show_exhibit
from claimwatch.publish.run import Run
from claimwatch.publish.terminal import say
from claimwatch.publish.writer import RunWriter


def publish_explanation(destination: Destination, config: Config, found: Explanation) -> Run:
    """Nothing goes to MLflow: all of it is about one claim."""
    claim, page = found.claim, explain_page(found)
    with RunWriter(destination) as writer:
        for name, table in found.tables.items():
            writer.add_table(name, table, track=False)
        (writer.folder / "report.html").write_text(page.html(), encoding="utf-8")
        writer.warn(page.faults)
        return writer.finish(
            config,
            valuation=config.valuation,
            run=claim.run.location,
            claim_id=claim.claim_id,
            segment=claim.segment,
            method=found.method,
            paths=found.paths if found.trees else 0,
            history_columns=claim.run.manifest["history_columns"],
            verdict=found.verdict,
            notes=found.notes,
        )


def show_explanation(run: Run) -> None:
    manifest = run.manifest
    say(f"Claim {manifest['claim_id']} at {manifest['valuation']}: {manifest['verdict']}", "bold")
    tables = {name: run.table(name) for name in run.tables if name != "paths"}
    for exhibit in exhibits(tables, manifest).values():
        show_exhibit(exhibit)
    for note in manifest["notes"]:
        say(note)
