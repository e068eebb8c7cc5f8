"""Where the package keeps its files, and the user's."""

import os
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).resolve().parents[1]
PACKAGES = (PACKAGE.with_name("eqflow_core"), PACKAGE.with_name("eqflow_fit"), PACKAGE)
SHIPPED = PACKAGE / "store" / "weights"
# A wheel carries the book's sources inside the package; a checkout has them beside it.
SOURCES = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parent


def store_folder() -> Path:
    """The user's store: ``EQFLOW_STORE``, or a folder in their cache."""
    if given := os.environ.get("EQFLOW_STORE"):
        return Path(given).expanduser()
    return user_cache_path("eqflow")
