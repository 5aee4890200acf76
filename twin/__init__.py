"""A digital twin of a battery pack and its protection IC."""
