"""``eqflow fit``: from a file to a folder of results, with a report."""
