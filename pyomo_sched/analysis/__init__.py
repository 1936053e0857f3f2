"""What is built around `solve`: frontiers, speed-ups, batches, planning again and `explain`. Private."""
