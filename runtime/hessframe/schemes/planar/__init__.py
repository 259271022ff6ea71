"""Schemes for the plane, where the best of all Selling's rows can be found exactly."""
