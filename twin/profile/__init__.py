"""The process that plugs things in, and the loads that it plays."""
