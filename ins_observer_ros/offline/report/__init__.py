"""``report.html``: a run at a glance, in one file with no script and no link."""
