"""λ₁ as the least difference over E_k: `shortlists`, the `contenders` for them, and `low_points`."""
