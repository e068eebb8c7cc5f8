"""Measurements of speed and accuracy, made outside the build."""
