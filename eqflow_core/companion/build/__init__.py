"""The runner behind ``eqflow book``. Nothing here imports torch."""
