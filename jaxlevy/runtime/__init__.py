"""Running chains: devices, memory and checkpoints."""
