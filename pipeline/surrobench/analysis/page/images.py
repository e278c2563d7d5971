"""Figures as data URLs, small enough to keep the page light."""

import base64
import io
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

_WIDEST = 1600
_BYTES_FOR_OPTIMIZERS = 2_500_000


def inlined(path: Path) -> str:
    with Image.open(path) as original:
        image = original.convert("RGB")
    image.thumbnail((_WIDEST, image.height))
    content = io.BytesIO()
    image.quantize(method=Image.Quantize.FASTOCTREE).save(content, "png")
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"


def optimizer_images(names: Iterable[str], folder: Path) -> dict[str, str]:
    """As many as fit, in the order given; the page links to the others."""
    images, room = {}, _BYTES_FOR_OPTIMIZERS
    for name in names:
        image = inlined(folder / f"{name}.png")
        if (room := room - len(image)) < 0:
            break
        images[name] = image
    return images
