"""Writes ``report.html``: the verdict and plots of a run, in one file without scripts or links."""
