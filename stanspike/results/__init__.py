"""What users get back: summaries, exports and their display."""
