"""Which method runs, whether it can, and what name = "auto" picks."""
