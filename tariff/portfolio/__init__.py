"""Files to rows, rows checked, rows summed into cells."""
