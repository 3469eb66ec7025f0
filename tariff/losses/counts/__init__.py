"""The number of claims: its laws, their fits, and their tests."""
