"""Private. Maximum likelihood and the inference built on it."""
