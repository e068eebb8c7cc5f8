"""``eqflow life`` and ``eqflow train``."""
