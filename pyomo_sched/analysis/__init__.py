"""What is built from many solves: frontiers, speed-ups and batches. Private."""
