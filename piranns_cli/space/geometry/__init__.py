"""Partitions, and the points and weights in cells that surfaces cut."""
