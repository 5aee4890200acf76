"""What a study keeps of its runs, in a form that both the study and its report read."""
