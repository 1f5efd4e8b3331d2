"""The posterior from Stan, with δ summed out."""
