"""An agent as an operating-system process: joining, driving the sockets, and ending."""
