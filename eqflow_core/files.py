"""Files that are either intact or refused: atomic writes, and checksummed safetensors."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor

FORMAT_VERSION = 1


class UnreadableFileError(ValueError):
    """The file is damaged, foreign, or from a later release."""


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that a crash leaves the old content or the new, never a mixture.

    A symbolic link stays, and the file that it points to is written.
    """
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def digest(tensors: Mapping[str, "Tensor"], text: str = "") -> str:
    """A SHA-256 of some text and the names, types, shapes and values of some tensors."""
    import torch  # here, so that the command line starts without it

    state = hashlib.sha256(text.encode())
    for name, tensor in sorted(tensors.items()):
        kind = str(tensor.dtype).removeprefix("torch.")
        state.update(f"{name} {kind} {tuple(tensor.shape)}".encode())
        # As bytes, since NumPy has no bfloat16.
        values = tensor.detach().cpu().flatten().clone(memory_format=torch.contiguous_format)
        state.update(values.view(torch.uint8).numpy().tobytes())
    return state.hexdigest()


def write_tensors(
    path: Path, kind: str, tensors: Mapping[str, "Tensor"], info: Mapping[str, Any]
) -> None:
    """Save tensors and a JSON description, with the format version and a checksum."""
    from safetensors.torch import save  # here, so that the command line starts without torch

    plain = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    text = json.dumps(info, sort_keys=True)
    header = {
        "format": f"eqflow.{kind}",
        "format_version": str(FORMAT_VERSION),
        "info": text,
        "sha256": digest(plain, text),
    }
    write_atomically(path, save(plain, header))


def read_tensors(path: Path, kind: str) -> tuple[dict[str, "Tensor"], dict[str, Any]]:
    """Read what :func:`write_tensors` saved."""
    from safetensors import SafetensorError, safe_open

    if not path.is_file():
        raise FileNotFoundError(f"There is no file at {path}. Check the path.")
    try:
        with safe_open(path, "pt") as file:
            header = file.metadata() or {}
            if header.get("format") != f"eqflow.{kind}":
                raise UnreadableFileError(
                    f"{path} is a safetensors file, but not an eqflow {kind}. Check the path."
                )
            if header.get("format_version") != str(FORMAT_VERSION):
                raise UnreadableFileError(
                    f"{path} has format version {header.get('format_version')}, and this release "
                    f"reads version {FORMAT_VERSION}. Upgrade eqflow-core."
                )
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except SafetensorError as error:
        raise UnreadableFileError(
            f"{path} is damaged or is not a safetensors file ({error}). Copy or make it again."
        ) from None
    if digest(tensors, header.get("info", "")) != header.get("sha256"):
        raise UnreadableFileError(f"{path} is damaged: its checksum fails. Copy or make it again.")
    return tensors, json.loads(header["info"])
