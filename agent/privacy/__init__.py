"""Private sums: the other agents learn totals over all agents, and nothing of any one."""
