# A periodic axis: two phases separate. A periodic axis takes no boundary condition.
title: Allen-Cahn
domain:
  x: [-1, 1]
  t: [0, 2]
  periodic: [x]
pde: dt(u) = 4e-4*dx(u, 2) + 4*(u - u^3)
initial: u = 0.3*sin(pi*x) + 0.2*cos(3*pi*x)
