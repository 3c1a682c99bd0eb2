"""Simulation studies: a spec is checked, computed in chunks, stored in a folder and tabulated."""
