"""Candidates and results as files that people open in spreadsheets, and such files read back."""
