"""Self-interference cancellers."""
