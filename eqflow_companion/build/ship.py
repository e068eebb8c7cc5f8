"""Make the models and costly results of the last build the shipped ones. ``make weights`` runs this."""

import sys
from pathlib import Path

from eqflow_companion.build.plan import notebooks
from eqflow_companion.build.run import RECORDS
from eqflow_companion.profiles.pretrained import SCORED_TWICE, pretrained
from eqflow_companion.store.forecast import COSTS
from eqflow_companion.store.places import SHIPPED
from eqflow_companion.store.provenance import cpu_seconds
from eqflow_companion.store.records import read_records
from eqflow_companion.store.results import Store
from eqflow_core.files import write_atomically
from eqflow_fit.command.folders import write_json


def ship(out: Path, destination: Path = SHIPPED) -> None:
    """Leave in ``destination`` exactly the models and costly results that the build in ``out`` used."""
    records = read_records(out / RECORDS)
    standard = all(r["profile"] == "laptop" and not r["changed"] for r in records.values())
    if set(records) != set(notebooks()) or not standard:
        raise ValueError(f"{out} is not a whole laptop build with default parameters. Make one.")
    for name in SCORED_TWICE:  # `pretrained` offers these, whether or not a chapter loads them
        pretrained(name, network="ours")
    records["pretrained"] = {"store": Store.current().used}
    models = {
        file: Path(entry["path"]).read_bytes()
        for record in records.values()
        for file, entry in record["store"].items()
        if entry["weights"] or entry.get("ships")
    }
    for file, content in models.items():
        write_atomically(destination / file, content)
    costs = {
        name: {
            file: cpu_seconds(e) for file, e in sorted(record["store"].items()) if file in models
        }
        for name, record in records.items()
    }
    write_json(destination / COSTS.name, {"format_version": 1, "chapters": costs})
    for stale in destination.glob("*.safetensors"):
        if stale.name not in models:
            stale.unlink()
    print(f"Shipped {len(models)} files, {sum(map(len, models.values())) / 1e6:.1f} MB.")


if __name__ == "__main__":
    ship(Path(sys.argv[1]))
