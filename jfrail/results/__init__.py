"""What a finished fit gives: tables, summaries, predictions and files."""
