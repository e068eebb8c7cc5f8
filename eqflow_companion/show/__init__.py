"""What a reader sees: the page, plots, films, widgets and the demos."""
