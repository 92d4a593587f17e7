"""Readers for text tables.

In this folder, a *heading* is the title of a column, and not a direction of travel. A *kind* is the
name of a sensor's file in the documented layout, such as ``imu`` or ``gnss``. A *mark* is the
decimal mark, a point or a comma. A column is *given* if ``--column`` assigns it.
"""
