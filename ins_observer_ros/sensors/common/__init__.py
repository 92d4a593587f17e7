"""Code that the sensors share: their base class, mountings, message fields and CSV columns."""
