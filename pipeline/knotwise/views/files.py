"""Plots as files."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from knotwise.exceptions import ConfigError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def default_name(series: Sequence[str]) -> Path:
    """A PNG in the working folder, whatever characters the id holds."""
    stem = re.sub(r"[^\w-]+", "_", "_".join(series)).strip("_-")[:60]
    return Path(f"{stem or 'series'}.png")


def image_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise ConfigError(f"Cannot tell which format {path} should have. End its name with .png, .svg or .pdf.")
    return suffix


def save_figure(figure: "Figure", path: Path) -> None:
    """Draws first, so that a failure leaves an earlier file whole."""
    image = image_bytes(figure, image_format(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(image)


def image_bytes(figure: "Figure", form: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=form, dpi=150)
    return image.getvalue()
