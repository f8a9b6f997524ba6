"""Case files, masks, results and checkpoints on disk."""
