"""``eqflow life``: the picture reader, the compact creature network and its designed motion."""
