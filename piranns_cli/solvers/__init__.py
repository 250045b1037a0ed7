"""Assembly, and linear and nonlinear least squares."""
