# Ice grows on a lake under cold air. The end of the domain is the front, and it starts with no thickness.
title: Ice on a lake
unknowns: [T]
domain: {x: [0, s], t: [0, 86400]}
find:
  s: {over: [t]}
pde: 917*2100*dt(T) = 2.2*lap(T)
boundary:
  xmin: -2.2*dn(T) = 25*(T + 15)
  xmax: [T = 0, 917*334000*dt(s) = 2.2*dx(T)]
initial: [T = 0, s = 0]
outputs:
  surface: at(T, 0)
  walkable: first(s > 0.05)
tolerance: 1e-4
