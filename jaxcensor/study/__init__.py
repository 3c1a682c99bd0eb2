"""Private. Simulation studies: a spec in, tables out."""
