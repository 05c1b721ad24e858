"""What models of a session's results say: predictions, importances, hints, and estimates under noise."""
