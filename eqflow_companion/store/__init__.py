"""Profiles, results kept under their settings, and training that can resume."""
