"""Solids in a riser: the statistics of counts, the axial profile, and where a rig measures it."""
