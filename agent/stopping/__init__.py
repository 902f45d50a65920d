"""How the agents tune their settings, check a solution and decide to stop."""
