"""What a policy or a treaty pays of a loss."""
