"""What a run leaves behind: tables, files, plot and report."""
