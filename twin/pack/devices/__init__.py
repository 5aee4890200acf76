"""The SimPy processes around the pack: the devices on its board, and what breaks or limits it."""
