"""Find files, group them into volumes, run the work, and record it."""
