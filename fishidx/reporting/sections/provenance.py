"""Where the results on the page came from."""

from pathlib import PurePosixPath

import pandas as pd

from fishidx.reporting.content import Block, Bullets, Heading, Paragraph, Section, grid
from fishidx.tables.runs.stored import StoredRun

_MOST_MESSAGES = 60


def provenance_section(runs: dict[str, StoredRun]) -> Section:
    blocks: list[Block] = []
    for command, run in runs.items():
        record = run.record
        versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        seed = "" if record["seed"] is None else f" The seed was {record['seed']}."
        audit = run.tables.get("audit")
        clean = audit is not None and audit.empty and command != "simulate"
        audited = " The audit of the data found nothing." if clean else ""
        blocks += [
            Heading(f"fishidx {command}"),
            Paragraph(f"Run on {record['finished'][:10]} with {versions}.{seed}{audited}"),
        ]
        inputs = [
            {
                "input": PurePosixPath(file["path"]).name if file["path"] else "a DataFrame",
                "sha256": file.get("sha256"),
            }
            for file in record["inputs"]
        ]
        blocks += grid("The inputs.", pd.DataFrame(inputs))
        for title in ("warnings", "notes"):
            if said := record[title]:
                more = (
                    [f"And {len(said) - _MOST_MESSAGES:,} more, in run.json."]
                    if len(said) > _MOST_MESSAGES
                    else []
                )
                blocks += [Paragraph(f"The run's {title}:"), Bullets(said[:_MOST_MESSAGES] + more)]
    return Section("Provenance", blocks, "appendix")
