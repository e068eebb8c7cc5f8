"""``eqflow train``: fill the store with the book's models, on one process or many."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import NamedTemporaryFile

from eqflow_companion.build.plan import notebooks
from eqflow_companion.chapters.models import JOBS
from eqflow_companion.profiles.study import Study
from eqflow_companion.profiles.table import CREATURES, LAPTOP, PATTERNS
from eqflow_companion.store.forecast import Forecast, files_of
from eqflow_companion.store.kinds import KINDS, kind_of
from eqflow_companion.store.results import Store
from eqflow_companion.store.team import ALONE, Team, device


def train(study: Study, topics: Sequence[str], estimate_only: bool = False) -> None:
    """Train what the store lacks, with the processes that were launched beside this one."""
    files = {file: t for file, t in files_of(notebooks()).items() if _topic(file) in topics}
    forecast = Forecast.of(files, study.settings, LAPTOP)
    if estimate_only:
        print(forecast)
        return
    team = Team.launched(cpu=device().type == "cpu")
    _require_one_store(study.store, team)
    if team.leads:
        print(forecast, flush=True)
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


def _topic(file: str) -> str | None:
    """The family of a shipped file that stands for training, and ``None`` for any other."""
    if KINDS[kind_of(file)].sample and kind_of(file) not in (
        "draws",
        "exponents-draws",
        "symmetry",
    ):
        return None
    subject = file.split("-")[1]
    return "patterns" if subject in PATTERNS else "creatures" if subject in CREATURES else "points"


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
