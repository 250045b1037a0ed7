# Engineering numbers on parts. Each has its problem, its true outputs, and the orders, mesh widths and layers of grading
# (or steps in time) that NGSolve may choose from. The true values are NGSolve's at high order on graded meshes.
cantilever:
  answers: {sag: 1.895127e-4}
  ngsolve: [[2, 0.02, 2], [3, 0.02, 1]]
  problem:
    <<: &steel
      define:
        U: [u, v, w]
        S: 210e9/1.3*(sym(grad(U)) + 0.75*div(U)*Id)
      unknowns: [u, v, w]
      pde: div(S) = 0
    domain: {x: [0, 0.1], y: [0, 0.02], z: [0, 0.01]}
    boundary: {xmin: U = 0, xmax: "dot(n, S) = [0, 0, -1e6]", all: "dot(n, S) = 0"}
    outputs: {sag: "mean(-w, xmax)"}
    tolerance: {sag: 1.0e-3}
lug:
  answers: {stretch: 2.80135e-5, hoop: 1.941e+8}
  ngsolve: [[4, 0.02, 0], [4, 0.02, 1]]
  problem:
    <<: *steel
    domain: {x: [0, 0.1], y: [-0.02, 0.02], z: [0, 0.01], remove: {hole: (x - 0.06)^2 + y^2 < 0.008^2}}
    boundary: {xmin: U = 0, xmax: "dot(n, S) = [50e6, 0, 0]", all: "dot(n, S) = 0"}
    outputs: {stretch: "mean(u, xmax)", hoop: "at(S[0, 0], [0.06, 0.008, 0.005])"}
    tolerance: {stretch: 1.0e-3, hoop: 1.0e-2}
angle:
  answers: {sag: 2.97208e-4}
  ngsolve: [[3, 0.02, 1], [4, 0.02, 1]]
  problem:
    <<: *steel
    domain: &angle
      x: [0, 0.06]
      y: [0, 0.04]
      z: [0, 0.05]
      remove:
        air: x > 0.006 and z > 0.006 and (x > 0.011 or z > 0.011 or (x - 0.011)^2 + (z - 0.011)^2 < 0.005^2)
        hole: (x - 0.042)^2 + (y - 0.02)^2 < 0.005^2
    boundary: {zmax: U = 0, xmax: "dot(n, S) = [0, 0, -1e6]", all: "dot(n, S) = 0"}
    outputs: {sag: "mean(-w, xmax)"}
    tolerance: {sag: 1.0e-3}
angle_modes:
  answers: {lambda_1: 1.68972e+7, lambda_2: 5.19110e+7, lambda_3: 1.42275e+8, lambda_4: 7.58925e+8}
  ngsolve: [[4, 0.02, 0], [4, 0.02, 1]]
  problem:
    <<: *steel
    domain: *angle
    pde: -div(S) = 7850*lambda*U
    boundary: {zmax: U = 0, all: "dot(n, S) = 0"}
    eigen: {count: 4}
    tolerance: 3.0e-3
heat_sink:
  answers: {chip: 49.994}
  ngsolve: [[4, 0.01, 1], [3, 0.006, 1], [5, 0.02, 2]]
  problem:
    define: {under: abs(x - 0.026) < 0.01 and abs(y - 0.03) < 0.01}
    domain: {x: [0, 0.052], y: [0, 0.06], z: [0, 0.03], remove: {air: "z > 0.004 and mod(x, 0.01) > 0.002"}}
    pde: div(200*grad(u)) = 0
    boundary: {zmin where under: 200*dn(u) = 1e5, zmin: dn(u) = 0, all: -200*dn(u) = 40*u}
    outputs: {chip: "integral(where(under, u, 0), zmin)/0.02^2"}
    tolerance: {chip: 3.0e-4}
manifold:
  answers: {loss: 306.93395}
  ngsolve: [[3, 0.02, 0], [4, 0.02, 0]]
  problem:
    domain:
      x: [0, 0.08]
      y: [-0.025, 0.025]
      z: [-0.02, 0.02]
      remove: {bores: y^2 + z^2 < 0.01^2 or ((x - 0.03)^2 + y^2 < 0.006^2 and z > 0)}
    pde: div(50*grad(u)) = 0
    boundary: {bores: -50*dn(u) = 2000*(u - 80), zmin: u = 20, all: dn(u) = 0}
    outputs: {loss: "integral(-50*dn(u), zmin)"}
    tolerance: {loss: 1.0e-4}
notch:
  answers: {stretch: 2.65418785e-5, root: 1.82464e+8}
  ngsolve: [[6, 0.02, 0], [6, 0.02, 1]]
  problem:
    define:
      U: [u, v]
      S: 210e9/1.3*(sym(grad(U)) + 0.3/0.7*div(U)*Id)
    unknowns: [u, v]
    domain:
      x: [0, 0.1]
      y: [0, 0.03]
      remove: {notch: (x - 0.05)^2 + (y - 0.032)^2 < 0.008^2, hole: (x - 0.07)^2 + (y - 0.012)^2 < 0.003^2}
    pde: div(S) = 0
    boundary: {xmin: U = 0, xmax: "dot(n, S) = [50e6, 0]", all: "dot(n, S) = 0"}
    outputs: {stretch: "mean(u, xmax)", root: "at(S[0, 0], [0.05, 0.024])"}
    tolerance: {stretch: 1.0e-4, root: 1.0e-3}
quench:
  answers: {average: 382.846}
  ngsolve: [[4, 0.02, 10], [5, 0.02, 10]]
  problem:
    domain:
      x: [-0.03, 0.03]
      y: [-0.03, 0.03]
      t: [0, 20]
      keep: {rim: x^2 + y^2 < 0.03^2}
      remove: {bore: (x - 0.01)^2 + y^2 < 0.008^2, keyway: x < -0.024 and abs(y) < 0.004}
    pde: 4e6*dt(u) = div(30*grad(u))
    boundary: {all: -30*dn(u) = 2000*u}
    initial: u = 800
    outputs: {average: mean(u)}
    tolerance: {average: 1.0e-4}
