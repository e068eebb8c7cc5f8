"""A whole build: run what is out of date, render, and only then replace the last book."""

import os
import shutil
import time
import uuid
from collections import Counter
from functools import partial
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from eqflow_companion.build.cache import RECOMPUTED, ChapterCache
from eqflow_companion.build.execution import execute
from eqflow_companion.build.plan import Chapter, Plan
from eqflow_companion.build.site import render
from eqflow_companion.build.workers import cores, run_all, tuning
from eqflow_companion.chapters.main_claims import MAIN
from eqflow_companion.profiles.table import LAPTOP
from eqflow_companion.store.forecast import Forecast, files_of
from eqflow_companion.store.places import store_folder
from eqflow_companion.store.records import RECORD, merged_claims, read_records
from eqflow_core.files import write_atomically
from eqflow_fit.command.folders import publish, require_output_folder, require_writable, write_json

WORK = ".eqflow"
RECORDS, WRITTEN = Path(WORK, "records"), Path(WORK, "written.json")
_EXPORTS = ("figures", "tables")
_FILMS = shutil.ignore_patterns("*.webp")
_RESULTS = (*_EXPORTS, "results.json")
_OUTPUTS = ("html", *_RESULTS)
_NOTEBOOK = "executed.ipynb"
_RESULTS_FORMAT = 1
# The longest chapters start first, and those that reuse the others' results last.
_PRIORITY = {
    "05_artificial_life": -3,
    "03_turing_patterns": -3,
    "X1_recovering_equations": -3,
    "02_learning_dynamics": -2,
    "A_score_models": -2,  # before Section 4, which would only wait for Section 2's flows
    "X2_your_data": -2,
    "X4_your_system": -2,
    "04_uniqueness": -1,
    "01_introduction": 1,
    "06_discussion": 1,
}


def build(plan: Plan, out: Path, remake: str = "", pages: bool = True) -> Path:
    """Carry out a plan, write the book and its results under ``out``, and return the HTML folder.

    ``remake`` is ``"recompute"`` to load only models, or ``"retrain"`` to load nothing.
    Without ``pages``, any earlier ones are left as they are.
    """
    _claim_folder(out)
    lock = FileLock(out / WORK / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Waiting for another build in {out} to finish.", flush=True)
        lock.acquire()
    try:
        home = out / WORK / remake
        variables = {"EQFLOW_FRESH": ""} | ({"EQFLOW_RETRAIN": "1"} if remake == "retrain" else {})
        variables["EQFLOW_CHECKS"] = str(_empty(home / "checks"))
        cache = ChapterCache(home / "chapters", plain=not remake)
        if remake:
            store = _store_to_fill(plan, home, cache)
            variables["EQFLOW_STORE" if remake == "retrain" else "EQFLOW_FRESH"] = str(store)
        if remake == "recompute":  # so that later builds run their chapters on the new results
            write_atomically(store_folder() / RECOMPUTED, uuid.uuid4().hex.encode())
        places = _run_chapters(plan, cache, variables, remake)
        _assemble(plan, places, out, pages)
        if remake:
            (home / "finished").touch()
        if remake == "retrain":
            print(f"The retrained models and their results are kept in {store}", flush=True)
    finally:
        lock.release()
    return out / "html"


def _store_to_fill(plan: Plan, home: Path, cache: ChapterCache) -> Path:
    """The folder of an unfinished ``--retrain`` or ``--recompute``, or else a new one."""
    stores = (home / ("store" if number == 1 else f"store-{number}") for number in count(1))
    store = next(stores)
    while (following := next(stores)).exists():
        store = following
    if (home / "finished").exists():
        for chapter in (each for each in plan.chapters if each.wanted):
            shutil.rmtree(cache.folder / chapter.name, ignore_errors=True)
        store = following
    store.mkdir(exist_ok=True)
    (home / "finished").unlink(missing_ok=True)
    return store


def estimate(plan: Plan, remake: str = "") -> None:
    """Say how long a plan would take."""
    wanted = [each.name for each in plan.chapters if each.wanted]
    print(Forecast.of(files_of(wanted), plan.settings, LAPTOP, remake))


def _claim_folder(out: Path) -> None:
    """Make the work folder, unless a build would replace files that no build wrote."""
    require_output_folder(out)
    is_a_book = (out / RECORDS).exists() or (out / WRITTEN).exists()
    if not is_a_book and (foreign := [name for name in _OUTPUTS if (out / name).exists()]):
        raise ValueError(
            f"{out} already holds {', '.join(foreign)}, which eqflow book did not write and would "
            "replace. Move them, or give --out another folder."
        )
    require_writable(out / WORK, "Give --out another folder.")


def _run_chapters(
    plan: Plan, cache: ChapterCache, variables: dict[str, str], remake: str
) -> dict[str, Path]:
    # The share of cores must not depend on what is out of date, since rounding depends on it.
    workers = min(plan.settings.workers, cores())
    places, jobs, limit = {}, {}, plan.settings.cell_seconds
    for chapter in plan.chapters:
        place = cache.place(chapter)
        if cache.is_intact(place):
            print(f"{chapter.name}: unchanged", flush=True)
        elif chapter.wanted:
            environment = variables | tuning(workers) | {"EQFLOW_RECORDS": str(place)}
            jobs[chapter.name] = partial(_run_one, chapter, place, environment, limit)
        else:
            continue
        places[chapter.name] = place
    if (forecast := Forecast.of(files_of(jobs), plan.settings, LAPTOP, remake)).seconds > 60:
        print(forecast, flush=True)
    run_all((jobs[name] for name in sorted(jobs, key=lambda name: _PRIORITY.get(name, 0))), workers)
    return places


def _run_one(chapter: Chapter, place: Path, variables: dict[str, str], cell_seconds: int) -> None:
    print(f"{chapter.name}: running", flush=True)
    start = time.perf_counter()
    os.environ.update(variables)  # of this worker, and so of its kernel
    execute(chapter, _empty(place) / _NOTEBOOK, cell_seconds)
    ChapterCache.seal(place)
    print(f"{chapter.name}: done in {time.perf_counter() - start:.0f} s", flush=True)


def _assemble(plan: Plan, places: dict[str, Path], out: Path, pages: bool) -> None:
    stage = _empty(out / WORK / "stage")
    for kind in (*_EXPORTS, "records"):
        (stage / kind).mkdir()
    for name, place in places.items():
        for kind in _EXPORTS:
            if (place / name / kind).exists():
                shutil.copytree(place / name / kind, stage / kind, dirs_exist_ok=True)
        if (place / name / RECORD).exists():
            shutil.copytree(place / name, stage / "records" / name, ignore=_FILMS)
    claims = merged_claims(read_records(stage / "records"))
    write_json(
        stage / "results.json",
        {
            "format_version": _RESULTS_FORMAT,
            "profile": plan.settings.profile,
            "seed": plan.settings.seed,
            "parameters": {name: str(value) for name, value in plan.knobs.items()},
            "chapters": list(places),
            "claims": claims,
        },
    )
    if pages:
        print("Rendering the pages", flush=True)
        executed = {name: place / _NOTEBOOK for name, place in places.items()}
        render(plan, executed, stage / "records", stage / "source").rename(stage / "html")

    for notice in publish(stage, _OUTPUTS if pages else _RESULTS, out, out / WRITTEN):
        print(notice)
    shutil.rmtree(out / RECORDS, ignore_errors=True)
    (stage / "records").rename(out / RECORDS)
    shutil.rmtree(stage)
    tally = Counter(claim["verdict"] for claim in claims.values() if claim.get("main"))
    counts = [*tally.most_common(), ("not run", len(MAIN) - tally.total())]
    print("Main claims:", ", ".join(f"{n} {verdict}" for verdict, n in counts if n))


def _empty(folder: Path) -> Path:
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    return folder
