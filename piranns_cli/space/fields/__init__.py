"""Solutions: their stored networks, their transfer between spaces, and their integrals and maxima."""
