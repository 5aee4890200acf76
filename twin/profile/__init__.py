"""What is plugged in and when: steps, logs and vehicles."""
