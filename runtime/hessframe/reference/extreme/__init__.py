"""λ₁ as the least difference over E_k, by `shortlists`, their `contenders`, and `low_points`."""
