"""``eqflow train``: fill the store with the book's models, on one process or many."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import NamedTemporaryFile

from eqflow_companion.build.estimate import print_estimate
from eqflow_companion.experiments.models import JOBS
from eqflow_companion.store.study import Study
from eqflow_companion.store.team import Team


def train(study: Study, topics: Sequence[str], estimate_only: bool = False) -> None:
    """Train what the store lacks, with the processes that were launched beside this one."""
    team = Team.launched(cpu=study.device.type == "cpu")
    study = replace(study, team=team, device=team.device if team.size > 1 else study.device)
    if not estimate_only:
        _require_one_store(study)
    if team.leads and (estimate_only or study.settings.profile == "paper"):
        print_estimate(study, topics)
    if not estimate_only:
        jobs = [job for topic in topics for job in JOBS[topic](study)]
        for job in jobs:
            if job.together:
                job.run()
        for job in team.share([job for job in jobs if not job.together]):
            job.run()
        team.wait()
        if team.leads:
            print(f"The models are ready. The store is {study.store.folder}")
    team.part()


def _require_one_store(study: Study) -> None:
    """Results pass between processes through the store, so all must see the same folder."""
    store, team = study.store, study.team
    store.require_writable()
    with ExitStack() as stack:
        mark = stack.enter_context(NamedTemporaryFile(dir=store.folder)).name if team.leads else ""
        if not (store.folder / Path(team.announce(mark)).name).exists():
            raise ValueError(
                f"Process {team.rank} does not share its store, {store.folder}, with process 0. "
                "Set EQFLOW_STORE to one folder on a file system that all nodes see."
            )
        team.wait()
