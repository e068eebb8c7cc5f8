"""Beyond the paper: all that is behind ``eqflow_core.fit``. Its modules are private."""
