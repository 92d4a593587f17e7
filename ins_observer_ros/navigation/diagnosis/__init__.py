"""Signs, axes, units and mountings: what a few seconds of data say of them, with no estimator."""
