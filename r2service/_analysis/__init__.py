"""What a session's results say: how the front improved, why candidates failed, how fast results come."""
