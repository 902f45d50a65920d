"""What lets a killed agent carry on: checkpoints, a journal and their files."""
