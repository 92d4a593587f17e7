"""All that happens to a measurement before the filter gets it.

It is prepared, tested against the unaided observer, and passed to the fault monitor. If it is
accepted, it feeds the standstill detector, the track and, while no filter runs, the aided observer.
"""
