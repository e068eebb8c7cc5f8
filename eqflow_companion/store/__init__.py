"""Results kept under the arguments that made them, and training that can resume."""
