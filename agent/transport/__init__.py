"""The wire format, reliable delivery, counters and ZeroMQ sockets."""
