"""``eqflow train``: fill the store with the book's models, on one process or many."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import NamedTemporaryFile

from eqflow_companion.build.estimate import print_estimate
from eqflow_companion.chapters.models import JOBS
from eqflow_companion.profiles.study import Study
from eqflow_companion.store.results import Store
from eqflow_companion.store.team import ALONE, Team, device


def train(study: Study, topics: Sequence[str], estimate_only: bool = False) -> None:
    """Train what the store lacks, with the processes that were launched beside this one."""
    team = Team.launched(cpu=device().type == "cpu")
    if not estimate_only:
        _require_one_store(study.store, team)
    if team.leads and (estimate_only or study.settings.profile == "paper"):
        print_estimate(study, topics, team.size)
    if not estimate_only:
        jobs = [job for topic in topics for job in JOBS[topic](study)]
        study.store.team = team
        for job in jobs:
            if job.batch >= team.size:
                job.run()
        study.store.team = ALONE
        for job in team.share([job for job in jobs if job.batch < team.size]):
            job.run()
        team.wait()
        if team.leads:
            print(f"The models are ready. The store is {study.store.folder}")
    team.part()


def _require_one_store(store: Store, team: Team) -> None:
    """Results pass between processes through the store, so all must see the same folder."""
    store.require_writable()
    with ExitStack() as stack:
        mark = stack.enter_context(NamedTemporaryFile(dir=store.folder)).name if team.leads else ""
        if not (store.folder / Path(team.announce(mark)).name).exists():
            raise ValueError(
                f"Process {team.rank} does not share its store, {store.folder}, with process 0. "
                "Set EQFLOW_STORE to one folder on a file system that all nodes see."
            )
        team.wait()
