"""What a run adds up to: events, trace, summary, warnings, and their files."""
