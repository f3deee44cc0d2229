"""What a fitted elastic net holds and reports."""
