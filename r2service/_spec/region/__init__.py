"""The search inside the constraints that are known before simulating. All here is in the user's values."""
