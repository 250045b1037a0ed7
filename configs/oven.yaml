# A thermostat holds a steel plate near 180 °C, until a coating on its far side has cured.
title: Curing under a thermostat
unknowns: [T]
domain: {x: [0, 0.03], t: [0, 3600]}
switches:
  heating: {set: sensor < 175, reset: sensor > 185, initially: 1}
pde: 3.6e6*dt(T) = 45*lap(T)
boundary:
  xmin: 45*dn(T) = 60000*heating
  xmax: -45*dn(T) = 80*(T - 20)
initial: T = 20
outputs:
  sensor: at(T, 0.03)
  cure: integral(exp((sensor - 180)/15), t)/300
  hottest: maximum(maximum(T), t)
  warm: first(sensor > 150)
  energy: integral(60000*heating, t)
until: cure > 1
tolerance: 1e-4
