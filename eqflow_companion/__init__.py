"""What makes a book and two tools of ``eqflow_core``. Its interface is the ``eqflow`` command."""
