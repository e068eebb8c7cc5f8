"""The sizes of the book, the parameters that change them, and the models that they call for."""
