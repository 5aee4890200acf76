"""Model the protection ICs. They know their pins and nothing else."""
