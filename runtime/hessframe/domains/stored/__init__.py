"""A domain in a saved solution: its description, or samples in place of the user's code."""
