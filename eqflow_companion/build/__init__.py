"""The runner behind ``eqflow book``. Nothing here imports torch."""

import sys

# Given the chance, jsonschema spends over a second of every chapter on a grammar for web addresses.
# No notebook needs it, and this makes that optional import fail.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
