"""Many runs: corners, Monte Carlo, sweeps and sizing."""
