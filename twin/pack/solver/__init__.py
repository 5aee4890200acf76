"""The compiled code that steps the pack. It cannot allocate, and reads NumPy records."""
