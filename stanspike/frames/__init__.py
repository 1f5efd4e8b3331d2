"""From what users hold (arrays, frames, series) to named numeric columns."""
