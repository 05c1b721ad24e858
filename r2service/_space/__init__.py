"""The designs that a spec allows: samples, repairs and enumerates them, and maps them to the unit cube."""
