"""The flow that goes round. This goes beyond the paper."""
