# Complex and nonlinear: a second-order soliton of Schroedinger's equation breathes.
title: Nonlinear Schrödinger equation
domain:
  x: [-12, 12]
  t: [0, pi/2]
  periodic: [x]
pde: I*dt(u) + dx(u, 2)/2 + abs(u)^2*u = 0
initial: u = 2*sech(x)
tolerance: 1e-4
