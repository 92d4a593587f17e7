"""The estimator. Start with ``cascade``. It knows no clocks, no frames and no particular sensor."""
