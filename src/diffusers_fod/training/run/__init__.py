"""What surrounds the training loop: launching, checkpoints, logs, the record and the card."""
