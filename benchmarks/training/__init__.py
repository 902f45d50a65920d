"""Training with PyTorch, beside DistributedDataParallel and decent-dp."""
