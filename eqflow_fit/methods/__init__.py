"""The ways to find a flow in standardised points, and their checks."""
