"""One module per family of plots. Each plot takes a result and `ax=None`, and returns its axes."""
