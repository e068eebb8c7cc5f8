"""The machinery of the book. Internal: names may change between releases."""
