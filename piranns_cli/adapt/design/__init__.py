"""Designs and derivatives, from whole solves of the problem built anew at nearby values."""
