"""Optimizers: arrays in, arrays out. They minimise on the unit cube and know no units, store or clock."""
