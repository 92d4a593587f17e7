"""The observer of van Goor, Hamel and Mahony (2023), and the simulation in their paper.

The paper is "Constructive Equivariant Observer Design for Inertial Navigation".
"""
