"""The fast paths: for dense profiles, for PWM and for the double layer."""
