"""Frames for animations."""

from collections.abc import Mapping

from PIL import Image, ImageDraw, ImageFont

SIDE = 256
_GAP, _HEADER = 8, 26
_FRAME = "#444444"  # suits light and dark pages
_FONT = ImageFont.load_default(16)


def labelled_row(pictures: Mapping[str, Image.Image], side: int = SIDE) -> Image.Image:
    """Square pictures side by side, each under its name."""
    row = Image.new("RGB", (len(pictures) * (side + _GAP) - _GAP, _HEADER + side), _FRAME)
    for place, (name, picture) in enumerate(pictures.items()):
        left = place * (side + _GAP)
        row.paste(picture.resize((side, side), Image.Resampling.BILINEAR), (left, _HEADER))
        ImageDraw.Draw(row).text((left + 4, 3), name, "white", _FONT)
    return row
