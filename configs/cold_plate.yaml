# Regions with their own equations: water cools a steel plate that is heated along a strip of its underside.
title: Cold plate
define:
  plate: y < 0
  water: not plate
  U: [u, v]
  heater: 5e4*exp(-((x - 0.01)/0.003)^2)   # W/m2
unknowns: [u, v, p, T]                     # the flow exists only in the water, since only its equations use it
domain:
  x: [0, 0.03]
  y: [-0.003, 0.002]
pde:
  water:
    - 998*dot(U, grad(U)) + grad(p) = 1e-3*lap(U)
    - div(U) = 0
    - 4.17e6*dot(U, grad(T)) = div(0.6*grad(T))
  plate: div(16*grad(T)) = 0
interior:
  water meets plate: U = 0                 # T is on both sides, and keeps its value and its flux
boundary:
  xmin where y > 0:
    - U = [0.06*y*(0.002 - y)/0.002^2, 0]
    - 0.6*dn(T) = 4.17e6*u*(20 - T)        # it brings in the heat of water at 20 degrees
  xmax: [1e-3*dn(u) = p, dn(v) = 0, dn(T) = 0]
  ymin: 16*dn(T) = heater
  all: [U = 0, dn(T) = 0]                  # each holds where its unknowns exist
outputs:
  hottest: maximum(T)
  outlet: integral(u*T, xmax)/integral(u, xmax)
tolerance: {hottest: 1e-3, outlet: 1e-3}
plots:
  - {field: T}
