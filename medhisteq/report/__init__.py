"""Show a result: figures, terminal histograms and the HTML page."""
