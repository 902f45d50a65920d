"""What the runtime adds to the transport, as ratios within one run."""
