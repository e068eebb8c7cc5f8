"""Training a model of the store, with a checkpoint, on one process or many."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.entries import Entry, Request, Tensors
from eqflow_companion.store.team import Team


def train_as_team(
    team: Team,
    request: Request,
    store: Path,
    find_or_make: Callable[[Request], Entry],
    add_cpu_seconds: Callable[[float], None],
) -> Entry:
    """Every process must call this. If the leader finds no model all train it, and the leader saves it."""
    path = store / "checkpoints" / request.file
    if request.former and (former := path.with_name(request.former[0])).exists():
        path = former

    def lead() -> Tensors:
        team.announce(True)
        checkpoint = Checkpoint(path, processes=team.size)
        tensors = request.compute(checkpoint=checkpoint)
        add_cpu_seconds(checkpoint.seconds_elsewhere)
        return tensors

    def report_missing() -> Tensors:
        raise RuntimeError(f"Process {team.rank} cannot find {path.name}. Try again.")

    if not team.leads:
        while team.announce(False):
            request.compute(checkpoint=Checkpoint(path, writes=False))
        return find_or_make(replace(request, compute=report_missing))
    entry = find_or_make(replace(request, compute=lead))
    if entry.info["source"] == "computed":
        Checkpoint(path).discard()
    team.announce(False)
    return entry
