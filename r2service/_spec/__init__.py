"""What the user wrote: a spec's keys, formulas and constraints, and what they say of a given result."""
