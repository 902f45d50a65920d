"""What `decagent check` and `decagent list` find out and say."""
