"""The checks that turn what happened in a run into notices."""
