"""Finds a table in a CSV, xlsx or JSON file, and reads its cells. It knows nothing of specs or sessions."""
