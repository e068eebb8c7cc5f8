"""The options of ``eqflow``, and what its subcommands do besides building the book and fitting."""
