"""``eqflow life``: from a picture to a trained model and a film of its creatures."""

import hashlib
import json
import sys
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout
from PIL import Image
from torch import Tensor

from eqflow_companion.life.denoisers import creature_denoiser, train_creature_denoiser, unpinned
from eqflow_companion.life.motion import birth, designed_motion, joined, live
from eqflow_companion.life.pictures import read_creature
from eqflow_companion.profiles.table import LAPTOP
from eqflow_companion.settings import CreatureTraining, LifeRun
from eqflow_companion.show import creatures
from eqflow_companion.store.checkpoint import Checkpoint
from eqflow_companion.store.experiment import as_plain
from eqflow_core.data.creatures import Creature
from eqflow_core.files import UnreadableFileError, read_tensors, write_tensors
from eqflow_core.flow import random_skew
from eqflow_core.metrics.tracks import Tracks, track
from eqflow_core.runtime import generator
from eqflow_core.score import Denoiser
from eqflow_core.score.images import IMAGE_ALPHA, IMAGE_LEVEL
from eqflow_fit.command.folders import (
    publish_file,
    require_output_folder,
    require_writable,
    set_aside,
    write_json,
)

MODEL, CHECKPOINT, SUMMARY = "model.safetensors", "checkpoint.safetensors", "summary.json"
PORTRAIT, ANIMATION, STILL = "creature.png", "animation.gif", "tracks.png"
_OUTPUTS = (MODEL, CHECKPOINT, SUMMARY, PORTRAIT, ANIMATION, STILL)
_OWNER, _CHECKSUMS = ".eqflow-life.json", ".eqflow-life-files.json"
_TITLES = {"paper": "The paper's dynamics", "designed": "Designed motion"}


def bring_to_life(
    image: Path,
    out: Path,
    seed: int = 0,
    training: CreatureTraining = LAPTOP.creature_compact,
    run: LifeRun = LAPTOP.compact_run,
) -> None:
    """Train on a picture, film its creatures and write everything to ``out``, resuming if it can."""
    creature = read_creature(image)
    require_output_folder(out, _OUTPUTS, image)
    require_writable(out, "Give --out another folder.")
    try:
        with FileLock(out / ".eqflow-life.lock", timeout=0):
            _claim_folder(out, hashlib.sha256(image.read_bytes()).hexdigest(), seed, training)
            _save(creatures.picture(creature.portrait()), out / PORTRAIT)
            _tell(f"Learning the creature in {out / PORTRAIT}. Its top is its front.")
            denoiser = _model(creature, out, seed, training)
            _report(_film(creature, denoiser, seed, run), out, seed)
    except Timeout:
        raise ValueError(f"Another run is writing to {out}. Wait, or use another --out.") from None


def _claim_folder(out: Path, picture: str, seed: int, training: CreatureTraining) -> None:
    """Mark the folder as this run's, unless that would put finished results or other files at risk."""
    run = {"format_version": 1, "subject": [picture, seed], "training": as_plain(training)}
    try:
        last = json.loads((out / _OWNER).read_bytes())
    except (FileNotFoundError, ValueError):
        last = {}
    held = [name for name in _OUTPUTS if (out / name).exists()]
    abandoned = last and set(held) <= {PORTRAIT, CHECKPOINT}
    if held and last.get("subject") != run["subject"] and not abandoned:
        raise ValueError(
            f"{out} already holds {', '.join(held)}, not made from this picture and seed. "
            "Give --out another folder, or move them."
        )
    if (out / CHECKPOINT).exists():
        try:
            read_tensors(out / CHECKPOINT, "checkpoint")  # which proves it ours, and unchanged
        except UnreadableFileError:
            _tell(set_aside(out / CHECKPOINT))
    if last != run:
        (out / CHECKPOINT).unlink(missing_ok=True)
    write_json(out / _OWNER, run)


def _model(creature: Creature, out: Path, seed: int, training: CreatureTraining) -> Denoiser:
    if (out / MODEL).exists():
        _tell(f"Using the model in {out / MODEL}.")
        denoiser, (tensors, _) = creature_denoiser(), read_tensors(out / MODEL, "creature")
        del tensors["sprite"]
        denoiser.load_state_dict(tensors)
    else:
        denoiser = train_creature_denoiser(
            creature, training, seed, "training", "cpu", Checkpoint(out / CHECKPOINT)
        )
        tensors = denoiser.state_dict() | {"sprite": creature.sprite}
        info = {"seed": seed, "training": as_plain(training)}
        write_tensors(out / MODEL, "creature", tensors, info)
    (out / CHECKPOINT).unlink(missing_ok=True)
    return denoiser


def _film(
    creature: Creature, denoiser: Denoiser, seed: int, run: LifeRun
) -> dict[str, tuple[Tensor, Tracks]]:
    """Two runs from the same start: with a random skew matrix, and with designed motion."""
    rng = generator(seed, "life")
    born, skew = birth(denoiser, 1, run.side, rng)[-1], random_skew(1, 3, rng)
    rules = {
        "paper": (unpinned(partial(denoiser, level=IMAGE_LEVEL), rng), skew),
        "designed": (designed_motion(denoiser, rng), 0 * skew),
    }
    runs = {}
    for name, (denoise, matrix) in rules.items():
        sde = joined(denoise, IMAGE_ALPHA, matrix, run.eta)
        film = torch.cat(list(live(sde, born, run, rng, _TITLES[name])))
        runs[name] = film, track(creature, film)
    return runs


def _report(runs: dict[str, tuple[Tensor, Tracks]], out: Path, seed: int) -> None:
    frames = creatures.side_by_side({_TITLES[name]: run for name, run in runs.items()}, 384)
    _save(frames[-1], out / STILL)
    _save(frames[0], out / ANIMATION, append_images=frames[1:], save_all=True, duration=100, loop=0)
    summary: dict[str, Any] = {"format_version": 1, "seed": seed}
    for name, (_, tracks) in runs.items():
        survived, lengths = tracks.survived(), tracks.lengths_ahead()
        summary[name] = {
            "born": len(survived),
            "survived": int(survived.sum()),
            "body_lengths_ahead": round(float(lengths.mean()), 2) if len(lengths) else None,
        }
        print(f"{_TITLES[name]}: {survived.sum()} of {len(survived)} creatures kept their shape.")
    _write(f"{json.dumps(summary, indent=2)}\n".encode(), out / SUMMARY)
    if any(2 * summary[name]["survived"] <= summary[name]["born"] for name in runs):
        _tell("Few creatures lived. Try a bolder drawing or another --seed, with a new --out.")
    print(f"Watch {out / ANIMATION}")


def _save(picture: Image.Image, path: Path, **options: Any) -> None:
    buffer = BytesIO()
    picture.save(buffer, path.suffix[1:], **options)
    _write(buffer.getvalue(), path)


def _write(content: bytes, path: Path) -> None:
    for notice in publish_file(content, path, path.with_name(_CHECKSUMS)):
        _tell(notice)


def _tell(news: str) -> None:
    print(news, file=sys.stderr)
