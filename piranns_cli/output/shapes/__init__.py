"""Triangles that stand for the domain in pictures. No solve uses them."""
