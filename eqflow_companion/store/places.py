"""Where the package keeps its files."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
CORE = PACKAGE.with_name("eqflow_core")
SHIPPED = PACKAGE / "store" / "weights"
# A wheel carries the book's sources inside the package; a checkout has them beside it.
SOURCES = PACKAGE / "_book" if (PACKAGE / "_book").is_dir() else PACKAGE.parent
