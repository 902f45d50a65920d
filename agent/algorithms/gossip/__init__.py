"""Every agent exchanges with all its neighbours, round by round."""
