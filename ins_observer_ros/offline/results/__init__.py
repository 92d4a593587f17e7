"""The files of a run. Writers take estimates in batches, so that memory stays flat."""
