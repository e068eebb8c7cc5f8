"""Figures. Internal: names may change between releases."""
