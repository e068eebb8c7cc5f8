import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps

from eqflow_companion.life.pictures import read_creature


def fish(background, size=(200, 300), outline=False):
    """A red body under a blue head, off centre."""
    picture = Image.new("RGBA", size, background)
    pen = ImageDraw.Draw(picture)
    for box, colour in (((50, 110, 130, 230), (220, 40, 20)), ((70, 60, 110, 120), (10, 40, 220))):
        pen.ellipse(box, **{"outline" if outline else "fill": colour})
    return picture


def sprite(tmp_path, picture, name="picture.png", **options):
    picture.save(tmp_path / name, **options)
    return read_creature(tmp_path / name).sprite[:3]


def gap(a, b):
    return float((a - b).norm() / b.norm())


def photographed():
    """Yellowish light that fades across the sheet, grain, and the table along one edge."""
    sheet = np.asarray(fish("white").convert("RGB").resize((1200, 1800)), float)
    sheet *= np.linspace(0.65, 0.9, 1200)[:, None] * np.array([1.0, 0.95, 0.8])
    sheet[:, :40] = (70, 40, 20)
    sheet += np.random.default_rng(0).normal(0, 5, sheet.shape)
    return Image.fromarray(sheet.clip(0, 255).astype(np.uint8))


def sheet_on(*surrounds, angle=0):
    """A grey sheet in fading light, inside one border after another."""
    light = np.linspace(0.7, 0.88, 200)[:, None] * np.array([1.0, 0.98, 0.92])
    picture = Image.fromarray((np.asarray(fish("white").convert("RGB")) * light).astype(np.uint8))
    picture = picture.convert("RGBA").rotate(angle, Image.BILINEAR, True, fillcolor=surrounds[0])
    for colour in surrounds:
        picture = ImageOps.expand(picture, 30, colour)
    return picture, "a.png", {}


def turned_by_its_tag():
    tags = Image.Exif()
    tags[0x0112] = 6
    return fish("white").convert("RGB").rotate(90, expand=True), "a.jpg", {"exif": tags}


FORMS = {
    "no alpha": lambda: (fish("white").convert("RGB"), "a.png", {}),
    "opaque alpha": lambda: (fish("white"), "a.png", {}),
    "black background": lambda: (fish("black").convert("RGB"), "a.png", {}),
    "palette": lambda: (fish("white").convert("RGB").quantize(8), "a.png", {}),
    "palette with transparency": lambda: (fish((0, 0, 0, 0)).quantize(8), "a.png", {}),
    "CMYK": lambda: (fish("white").convert("CMYK"), "a.jpg", {}),
    "orientation tag": turned_by_its_tag,
    "photo": lambda: (photographed(), "é photo.jpg", {}),
    "sheet in a margin": lambda: sheet_on("white"),
    "crooked sheet on a table": lambda: sheet_on("saddlebrown", angle=2),
    "sheet on a table in a margin": lambda: sheet_on("saddlebrown", "white"),
    "sheet in a clear margin": lambda: sheet_on((0, 0, 0, 0)),
    "wide sheet": lambda: (fish("white", (5_000, 300)).convert("RGB"), "a.png", {}),
    "icon": lambda: (fish((0, 0, 0, 0)).resize((40, 60)), "a.png", {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_drawing_gives_the_same_creature_however_it_was_saved(form, tmp_path):
    picture, name, options = FORMS[form]()
    plain = sprite(tmp_path, fish((0, 0, 0, 0)))
    assert gap(plain.flip(1), plain) > 0.5
    assert gap(sprite(tmp_path, picture, name, **options), plain) < 0.2


def test_sixteen_bit_grey_reads_as_eight_bit_does(tmp_path):
    grey = fish("white").convert("L")
    deep = Image.fromarray(np.asarray(grey).astype(np.uint16) * 257)
    assert gap(sprite(tmp_path, deep), sprite(tmp_path, grey)) < 0.02


def test_thin_lines_and_white_shapes_stay_visible(tmp_path):
    white = Image.new("RGBA", (200, 300), "white")
    white.putalpha(fish((0, 0, 0, 0)).getchannel("A"))
    for picture in (fish("white", outline=True), white):
        assert (sprite(tmp_path, picture).amax(0) > 0.5).float().mean() > 0.05


def test_an_outline_that_touches_the_edges_is_kept(tmp_path):
    face = Image.new("RGB", (200, 200), "white")
    ImageDraw.Draw(face).ellipse((0, 0, 199, 199), outline="black", width=10)
    ImageDraw.Draw(face).ellipse((60, 40, 140, 120), "black")
    framed = ImageOps.expand(face, 40, "white")
    assert gap(sprite(tmp_path, face), sprite(tmp_path, framed)) < 0.1


@pytest.mark.parametrize(
    ("shape", "look"),
    [
        ("ellipse", {"fill": "silver"}),
        ("rectangle", {"fill": "gold"}),
        ("rectangle", {"fill": "silver", "outline": "black", "width": 3}),
        ("rectangle", {"fill": "lightblue"}),
    ],
)
def test_a_body_is_not_taken_for_a_sheet(shape, look, tmp_path):
    sprites = []
    for background in ("white", (0, 0, 0, 0)):
        pen = ImageDraw.Draw(picture := Image.new("RGBA", (200, 200), background))
        getattr(pen, shape)((30, 30, 170, 170), **look)
        pen.ellipse((70, 60, 90, 80), "black")
        sprites.append(sprite(tmp_path, picture))
    assert gap(*sprites) < 0.2


def test_chalk_on_a_blackboard_is_inverted(tmp_path):
    board = Image.new("RGB", (200, 200), "black")
    ImageDraw.Draw(board).ellipse((40, 40, 160, 160), "white")
    ImageDraw.Draw(board).ellipse((90, 55, 110, 75), "red")
    assert (sprite(tmp_path, board).amin(0) > 0.5).float().mean() > 0.4


def claim_size(path, side):
    Image.new("L", (1, 1)).save(path)
    content = bytearray(path.read_bytes())
    content[16:24] = struct.pack(">II", side, side)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    path.write_bytes(content)


def cut_short(path):
    photographed().save(path)
    path.write_bytes(path.read_bytes()[:5_000])


def noise(path):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (99, 99, 3), np.uint8)).save(path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "no file"),
        (lambda path: Image.new("RGB", (50, 50), "white").save(path), "blank"),
        (lambda path: Image.new("RGB", (1, 1), "red").save(path), "blank"),
        (lambda path: Image.new("RGBA", (50, 50)).save(path), "fully transparent"),
        (lambda path: path.write_text("a fish"), "Cannot read"),
        (cut_short, "Cannot read"),
        (noise, "no plain background"),
        (lambda path: claim_size(path, 12_000), "Shrink it"),
        (lambda path: claim_size(path, 100_000), "Shrink it"),
    ],
)
def test_a_useless_picture_is_refused_with_the_cause(write, cause, tmp_path):
    write(tmp_path / "a.png")
    with pytest.raises(ValueError, match=cause):
        read_creature(tmp_path / "a.png")
