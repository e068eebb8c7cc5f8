"""Films as compressed bytes, small enough to ship. They are for looking at, never for measuring."""

from io import BytesIO

import numpy as np
import torch
from PIL import Image
from torch import Tensor


def thinning(frames: int) -> int:
    """A kept film has every second frame, or fewer if that would be more than about forty."""
    return max(2, frames // 40)


def pack(film: Tensor, quality: int = 80) -> Tensor:
    """Frames ``(t, 3 or 1, h, w)`` with values in [0, 1], as one WebP file that stacks them."""
    pixels = (255 * film.clamp(0, 1)).round().byte().expand(-1, 3, -1, -1).cpu()
    buffer = BytesIO()
    sheet = Image.fromarray(pixels.permute(0, 2, 3, 1).flatten(0, 1).numpy())
    sheet.save(buffer, "webp", quality=quality)
    return torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)


def unpack(packed: Tensor) -> Tensor:
    """The square frames of a packed film, shape ``(t, 3, h, h)``."""
    pixels = torch.from_numpy(np.array(Image.open(BytesIO(packed.numpy().tobytes()))))
    return pixels.unflatten(0, (-1, pixels.shape[1])).permute(0, 3, 1, 2) / 255
