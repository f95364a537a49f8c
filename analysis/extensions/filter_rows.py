"""The filter's rows stand in the paper's tables, where `model` is "filter". This adds them."""

import io
import json

import pandas as pd
from common.run import Run, as_csv

from spatial_sir import filter
from spatial_sir.sources import code_hash

LIBRARY_VERSION = code_hash(filter.__name__)


def require_section(run: Run, section: str) -> None:
    """Stop unless the output folder holds that section, from the same seed and replicates."""
    path = run.flags.record(section)
    record = json.loads(path.read_bytes()) if path.exists() else {"settings": {}}
    theirs = record.get("seed"), record.get("reduced"), record["settings"].get("replicates", 0)
    if theirs != (run.seed, run.flags.reduced, run.sizes.replicates):
        raise SystemExit(
            f"{run.flags.tables} holds no run of {section} with these flags. Run that first."
        )


def add_rows(run: Run, name: str, rows: pd.DataFrame, by: tuple[str, ...] = ()) -> None:
    """Replace the filter's rows in a table. Each follows the paper's rows that it matches in `by`.

    The paper's rows are handled as text, so that they stay as they were written.
    """
    old, new = (
        pd.read_csv(text, dtype=str, keep_default_na=False)
        for text in (run.flags.tables / f"{name}.csv", io.StringIO(as_csv(rows)))
    )
    table = pd.concat([old[old["model"] != "filter"], new], ignore_index=True)
    if by:
        table = table.iloc[table.groupby(list(by), sort=False).ngroup().argsort(kind="stable")]
    if "data" in table:  # the mark of synthetic results stays last
        table["data"] = table.pop("data")
    run.table(name, table)
