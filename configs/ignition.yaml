# A heap of hay heats itself. It ignites at the first fold, and once hot it goes out only at the second.
title: Ignition and extinction
coordinates: spherical
unknowns: [T]
domain: {r: [0, 1]}
pde: dt(T) = lap(T) + rate*exp(T/(1 + 0.2*T))
boundary:
  rmax: T = 0
follow: {name: rate, from: 0, to: 5}
outputs:
  centre: at(T, 0)
