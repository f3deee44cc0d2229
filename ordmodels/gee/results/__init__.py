"""What a fitted GEE holds, predicts and reports."""
