"""Films as compressed bytes, small enough to ship. They are for looking at, never for measuring."""

from io import BytesIO

import numpy as np
import torch
from PIL import Image
from torch import Tensor

_TALLEST = 16_383  # pixels, in a WebP file


def thinning(frames: int) -> int:
    """A kept film has every second frame, or fewer if that would be more than about forty."""
    return max(2, frames // 40)


def pack(film: Tensor, quality: int = 80) -> Tensor:
    """Frames ``(t, 3 or 1, h, w)`` with values in [0, 1], stacked in WebP files that lie end to end."""
    pixels = (255 * film.clamp(0, 1)).round().byte().expand(-1, 3, -1, -1).cpu()
    packed = bytearray()
    for part in pixels.split(_TALLEST // film.shape[2]):
        sheet = Image.fromarray(part.permute(0, 2, 3, 1).flatten(0, 1).numpy())
        sheet.save(buffer := BytesIO(), "webp", quality=quality)
        packed += buffer.getvalue()
    return torch.frombuffer(packed, dtype=torch.uint8)


def unpack(packed: Tensor) -> Tensor:
    """The square frames of a packed film, shape ``(t, 3, h, h)``."""
    rest, sheets = packed.numpy().tobytes(), []
    while rest:
        size = 8 + int.from_bytes(rest[4:8], "little")  # as its header says
        sheets.append(np.array(Image.open(BytesIO(rest[:size]))))
        rest = rest[size:]
    pixels = torch.from_numpy(np.concatenate(sheets))
    return pixels.unflatten(0, (-1, pixels.shape[1])).permute(0, 3, 1, 2) / 255


def width(packed: Tensor) -> int:
    """The side of a packed film's frames, without decoding them."""
    return Image.open(BytesIO(packed.numpy().tobytes())).width
