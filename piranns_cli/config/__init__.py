"""From the files that people write to a validated problem and method."""
