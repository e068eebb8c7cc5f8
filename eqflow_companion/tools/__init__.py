"""The commands ``eqflow fit``, ``eqflow life`` and ``eqflow train``."""
