"""What users read and see: summaries, labels and the canvas of plots."""
