# Problems with known solutions, for benchmarks/accuracy.py. Each entry is a whole problem file.
smooth 1D:
  define: {w: exp(sin(7*x))}
  domain: {x: [0, 2]}
  pde: -dx((2 + cos(x))*dx(u)) + x*u = -dx((2 + cos(x))*dx(w)) + x*w
  boundary: {xmin: u = w, xmax: dn(u) + u = dn(w) + w}
  exact: w
outflow layer 1D:
  define: {eps: 1e-6}
  domain: {x: [0, 1]}
  pde: dx(u) - eps*dx(u, 2) = 1
  boundary: {all: u = 0}
  exact: x - exp((x - 1)/eps)
turning point 1D:
  define: {eps: 1e-5, w: erf((x - 0.1)/sqrt(2*eps))}
  domain: {x: [-1, 1]}
  pde: eps*dx(u, 2) + (x - 0.1)*dx(u) = 0
  boundary: {all: u = w}
  exact: w
root singularity 1D:
  define: {w: x^0.7 + x}
  domain: {x: [0, 1]}
  pde: dx(u, 2) = dx(w, 2)
  boundary: {all: u = w}
  exact: w
near resonance 1D:
  define: {k: 1.00001*5*pi}
  domain: {x: [0, 1]}
  pde: dx(u, 2) + k^2*u = 0
  boundary: {xmin: u = 0, xmax: u = 1}
  exact: sin(k*x)/sin(k)
many waves 1D:
  define: {k: 600}
  domain: {x: [0, 1]}
  pde: dx(u, 2) + k^2*u = 0
  boundary: {xmin: u = 1, xmax: dn(u) = I*k*u}
  exact: exp(I*k*x)
steady shock 1D:
  define: {nu: 0.1, w: -tanh((x - 0.3)/(2*nu))}
  domain: {x: [0, 1]}
  pde: u*dx(u) = nu*dx(u, 2)
  boundary: {all: u = w}
  exact: w
stepped beam 1D:
  define: {stiffness: "where(x < 0.4, 5, 1)", bend: "x^2/2 - x^3/6"}
  domain: {x: [0, 1]}
  pde: dx(stiffness*dx(u, 2), 2) = 0
  boundary: {xmin: [u = 0, dx(u) = 0], xmax: ["dx(u, 2) = 0", "dx(u, 3) = -1"]}
  exact: where(x < 0.4, bend/5, bend - 0.8*(0.08 - 0.064/6 + 0.32*(x - 0.4)))
harmonic:
  define: {w: "log((x + 0.05)^2 + (y - 0.3)^2)"}
  domain: {x: [0, 1], y: [0, 1]}
  pde: lap(u) = 0
  boundary: {all: u = w}
  exact: w
three peaks:
  define:
    w: exp(-3e3*((x - 0.2)^2 + (y - 0.7)^2)) - 20*exp(-4e6*((x - 0.71)^2 + (y - 0.33)^2)) + 0.1*exp(-20*(x^2 + y^2))
  domain: {x: [0, 1], y: [0, 1]}
  pde: lap(u) = lap(w)
  boundary: {all: u = w}
  exact: w
oblique front:
  define: {w: tanh(40*(x + 0.6*y - 0.7))}
  domain: {x: [0, 1], y: [0, 1]}
  pde: -lap(u) + u = -lap(w) + w
  boundary: {all: dn(u) = dn(w)}
  exact: w
reaction layers:
  define: {d: 1e-4, w: exp(-x/d) + exp((y - 1)/d)}
  domain: {x: [0, 1], y: [0, 1]}
  pde: u - d^2*lap(u) = 1
  boundary: {all: u = 1 - w}
  exact: 1 - w
oblique convection:
  define: {eps: 1e-4, w: (x - exp((x - 1)/eps))*(y - exp(2*(y - 1)/eps))}
  domain: {x: [0, 1], y: [0, 1]}
  pde: dx(u) + 2*dy(u) - eps*lap(u) = y - exp(2*(y - 1)/eps) + 2*(x - exp((x - 1)/eps))
  boundary: {all: u = 0}
  exact: w
anisotropic:
  define: {w: sin(3*x + y)*exp(y), a: "dx(dx(u - w)) + 1.8*dx(dy(u - w)) + dy(dy(u - w))"}
  domain: {x: [0, 3], y: [0, 1]}
  pde: a = 0
  boundary: {all: u = w}
  exact: w
thin strip:
  domain: {x: [0, 50], y: [0, 0.2]}
  pde: -lap(u) = 0.01*sin(0.1*x)
  boundary: {xmin: u = 0, xmax: u = sin(5), all: dn(u) = 0}
  exact: sin(0.1*x)
crack:
  define: {w: "(x^2 + y^2)^(1/4)*sin(atan2(y, x)/2)"}
  domain: {x: [-1, 0.6], y: [0, 1]}
  pde: lap(u) = 0
  boundary: {ymin where x < 0: dn(u) = 0, all: u = w}
  exact: w
jump in boundary data:
  define: {w: "atan2(y, x - 0.3)/pi"}
  domain: {x: [0, 1], y: [0, 1]}
  pde: lap(u) = 0
  boundary: {ymin: "u = where(x < 0.3, 1, 0)", all: u = w}
  exact: w
checkerboard:
  # Kellogg's solution with the exponent g; the contrast follows from it.
  define:
    g: 0.4
    r: sqrt(x^2 + y^2)
    a: atan2(abs(y), abs(x)) - pi/4
    w: r^g*where(x*y > 0, sign(x)*tan(g*pi/4)*cos(g*a), -sign(x)*sin(g*a))
  domain: {x: [-1, 1], y: [-1, 1]}
  pde: div(where(x*y > 0, 1/tan(g*pi/4)^2, 1)*grad(u)) = 0
  boundary: {all: u = w}
  exact: w
weak corner of a plate:
  # The last term is harmonic, with the singularity that a uniform load causes at a simply supported corner.
  define: {z: x + I*y, w: "x^2*y^2 + 5*im(z^4*(log(x^2 + y^2)/2 + I*atan2(y, x)))"}
  domain: {x: [0, 1], y: [0, 1]}
  pde: lap(lap(u)) = 8
  boundary: {all: [u = w, lap(u) = 2*x^2 + 2*y^2]}
  exact: w
plane waves:
  define: {k: 45, w: exp(I*k*(0.6*x + 0.8*y))}
  domain: {x: [0, 1], y: [0, 1]}
  pde: lap(u) + k^2*u = 0
  boundary: {all: dn(u) - I*k*u = dn(w) - I*k*w}
  exact: w
minimal surface:
  define: {w: log(cos(y)/cos(x))}
  domain: {x: [-1.3, 1.3], y: [-1.3, 1.3]}
  pde: div(grad(u)/sqrt(1 + dx(u)^2 + dy(u)^2)) = 0
  boundary: {all: u = w}
  exact: w
nonlinear diffusion:
  define: {w: (1 + 8*x + 3*x*y)^(1/3)}
  domain: {x: [0, 1], y: [0, 1]}
  pde: div(u^2*grad(u)) = 0
  boundary: {all: u = w}
  exact: w
wedge:
  define: {w: "(x^2 + y^2)^(2/7)*sin(4/7*(atan2(-y, -x) + 7*pi/8))"}
  domain:
    x: [-0.9, 1]
    y: [-1, 0.8]
    remove: {gap: {polygon: [[0, 0], [2*cos(pi/8), -2*sin(pi/8)], [2*cos(pi/8), 2*sin(pi/8)]]}}
  pde: lap(u) = 0
  boundary: {gap: u = 0, all: u = w}
  exact: w
pinhole:
  define: {r2: (x - 0.41)^2 + (y - 0.27)^2}
  domain: {x: [0, 1], y: [0, 1], remove: {hole: r2 < 1e-8}}
  pde: lap(u) = 0
  boundary: {hole: u = 0, all: u = log(r2/1e-8)}
  exact: log(r2/1e-8)
insulated ellipse:
  define: {w: sin(2*x)*exp(y)}
  domain: {x: [-1, 1], y: [-1, 1], keep: {rim: x^2/0.9 + y^2/0.3 < 1}}
  pde: lap(u) = lap(w)
  boundary: {rim: dn(u) = dn(w)}
  exact: w
Stokes:
  define: {stream: sin(2*x)*cos(3*y)*x, q: 1e4*(x*y - 0.25)}
  unknowns: [u, v, p]
  domain: {x: [0, 1], y: [0, 1]}
  pde: ["1e3*lap([u - dy(stream), v + dx(stream)]) = grad(p - q)", "div([u, v]) = 0"]
  boundary: {all: [u = dy(stream), v = -dx(stream)]}
  exact: {u: dy(stream), v: -dx(stream), p: q}
weakly coupled:
  define: {a: 1e-6*exp(-300*((x - 0.3)^2 + (y - 0.6)^2)), b: 1e5*cos(x + 2*y)}
  unknowns: [u, v]
  domain: {x: [0, 1], y: [0, 1]}
  pde: [lap(u) = lap(a), lap(v) + u = lap(b) + a]
  boundary: {all: [u = a, v = b]}
  exact: {u: a, v: b}
spreading pulse:
  define: {w: exp(-(x - t)^2/(0.004*t + 0.001))/sqrt(4*t + 1)}
  domain: {x: [-0.5, 1.5], t: [0, 1]}
  pde: dt(u) + dx(u) = 0.001*dx(u, 2)
  boundary: {all: u = w}
  initial: u = w
  exact: w
travelling front:
  define: {w: (1 + exp(10*x - 50*t))^-2}
  domain: {x: [-1, 3], t: [0, 0.4]}
  pde: dt(u) = dx(u, 2)/10 + 60*u*(1 - u)
  boundary: {all: u = w}
  initial: u = w
  exact: w
standing waves:
  domain: {x: [0, 1], t: [0, 6]}
  pde: dt(u, 2) = dx(u, 2)
  boundary: {all: u = 0}
  initial: [u = sin(pi*x) + sin(4*pi*x), dt(u) = 0]
  exact: sin(pi*x)*cos(pi*t) + sin(4*pi*x)*cos(4*pi*t)
circling pulse:
  domain: {x: [0, 1], t: [0, 8], periodic: [x]}
  pde: dt(u) + dx(u) = 0
  initial: u = exp(sin(2*pi*x))
  exact: exp(sin(2*pi*(x - t)))
soliton:
  define: {w: sech(x - t)*exp(I*x)}
  domain: {x: [-6, 9], t: [0, 3]}
  pde: I*dt(u) + dx(u, 2)/2 + abs(u)^2*u = 0
  boundary: {all: u = w}
  initial: u = w
  exact: w
drifting spot in a plane:
  define: {s: 0.01 + 0.08*t, w: exp(-((x - 0.3 - 0.4*t)^2 + (y - 0.5)^2)/s)/s}
  domain: {x: [0, 1], y: [0, 1], t: [0, 1]}
  pde: dt(u) + 0.4*dx(u) = 0.02*lap(u)
  boundary: {all: u = w}
  initial: u = w
  exact: w
cooling disc:
  define: {k: 5.520078110286311, w: "besselj(0, k*sqrt(x^2 + y^2))*exp(-k^2*t)"}
  domain: {x: [-1, 1], y: [-1, 1], t: [0, 0.5], keep: {rim: x^2 + y^2 < 1}}
  pde: dt(u) = lap(u)
  boundary: {all: u = 0}
  initial: u = w
  exact: w
chemical wave in a plane:
  define: {r: u^2 + v^2, phase: x + y - 0.64*t}
  unknowns: [u, v]
  domain: {x: [0, 2*pi], y: [0, 2*pi], t: [0, 4], periodic: [x, y]}
  pde: [dt(u) = 0.18*lap(u) + (1 - r)*u + r*v, dt(v) = 0.18*lap(v) + (1 - r)*v - r*u]
  initial: [u = 0.8*cos(phase), v = 0.8*sin(phase)]
  exact: {u: 0.8*cos(phase), v: 0.8*sin(phase)}
smooth 3D:
  define: {w: sin(x + 2*y)*exp(z/2)}
  domain: {x: [0, 1], y: [0, 1], z: [0, 1]}
  pde: div((1 + x*z)*grad(u - w)) = 0
  boundary: {zmin: dn(u) = dn(w), all: u = w}
  exact: w

# Everyday problems in SI units. Many have a polynomial solution, or an unknown that is exactly zero.
water between plates:
  define: {U: [u, v], w: "6e4*y*(1e-3 - y)"}
  unknowns: [u, v, p]
  domain: {x: [0, 0.01], y: [0, 0.001]}
  pde: ["1000*dot(U, grad(U)) + grad(p) = 1e-3*lap(U)", div(U) = 0]
  boundary: {xmin: [u = w, v = 0], xmax: [p = 0, v = 0], all: [u = 0, v = 0]}
  exact: {u: w, p: 120*(0.01 - x)}
oil in a pipe:
  coordinates: cylindrical
  define: {U: [u, w], parabola: "0.2*(1 - r^2/0.01^2)"}
  unknowns: [u, w, p]
  domain: {r: [0, 0.01], z: [0, 0.05]}
  pde: ["870*dot(U, grad(U)) + grad(p) = 0.1*lap(U)", div(U) = 0]
  boundary: {zmin: [u = 0, w = parabola], zmax: [u = 0, p = 0], rmax: [u = 0, w = 0]}
  exact: {w: parabola, p: 800*(0.05 - z)}
air under a belt:
  define: {U: [u, v]}
  unknowns: [u, v, p]
  domain: {x: [0, 0.02], y: [0, 0.002]}
  pde: ["1.2*dot(U, grad(U)) + grad(p) = 1.8e-5*lap(U)", div(U) = 0]
  boundary: {xmax: [p = 101325, v = 0], all: [u = 250*y, v = 0]}
  exact: {u: 250*y, p: 101325}
pulled cork:
  define: {sxx: 2e7*dx(u), syy: 2e7*dy(v), sxy: 1e7*(dy(u) + dx(v))}
  unknowns: [u, v]
  domain: {x: [0, 0.1], y: [0, 0.02]}
  pde: ["div([sxx, sxy]) = 0", "div([sxy, syy]) = 0"]
  boundary: {xmin: [u = 0, v = 0], xmax: [sxx = 1e5, sxy = 0], all: [syy = 0, sxy = 0]}
  exact: {u: 5e-3*x}
floating tube:
  define:
    s: sqrt(x^2 + y^2)
    drop: log(0.01/max(s, 0.006)) + 1e-6*log(0.006/min(max(s, 0.004), 0.006)) + log(0.004/min(s, 0.004))
  domain: {x: [-0.01, 0.01], y: [-0.01, 0.01], keep: {shield: s < 0.01}, remove: {core: s < 0.002}}
  pde: div(8.854e-12*where(0.004 < s < 0.006, 1e6, 1)*grad(u)) = 0
  boundary: {core: u = 1000, shield: u = 0}
  exact: 1000*drop/(log(1/0.6) + 1e-6*log(1.5) + log(2))
insulated wall:
  define: {flux: 30/(1/8 + 0.2/0.8 + 0.1/0.04 + 1/25), k: "where(x < 0.2, 0.8, 0.04)"}
  domain: {x: [0, 0.3], y: [0, 2.5]}
  pde: div(k*grad(u)) = 0
  boundary: {xmin: k*dn(u) = 8*(293 - u), xmax: k*dn(u) = 25*(263 - u), all: dn(u) = 0}
  exact: 293 - flux*(1/8 + min(x, 0.2)/0.8 + max(x - 0.2, 0)/0.04)
fuel rod:
  coordinates: cylindrical
  domain: {r: [0, 0.005]}
  pde: -3*lap(u) = 3e8
  boundary: {rmax: 3*dn(u) = 3e4*(580 - u)}
  exact: 605 + 2.5e7*(0.005^2 - r^2)
steel joist:
  domain: {x: [0, 6]}
  pde: 210e9*8.36e-5*dx(u, 4) = 1e4
  boundary: {all: [u = 0, "dx(u, 2) = 0"]}
  exact: 1e4*x*(216 - 12*x^2 + x^3)/(24*210e9*8.36e-5)
steadily heated slab:
  define: {w: 293 + 0.1*(t + x^2/2.4e-5)}
  domain: {x: [0, 0.05], t: [0, 600]}
  pde: dt(u) = 1.2e-5*dx(u, 2)
  boundary: {xmin: dn(u) = 0, xmax: u = w}
  initial: u = w
  exact: w
dropped ball:
  unknowns: [u, v]
  domain: {t: [0, 2]}
  pde: ["dt(u, 2) = 0", "dt(v, 2) = -9.81"]
  initial: [u = 0, dt(u) = 0, v = 20, dt(v) = 0]
  exact: {v: 20 - 4.905*t^2}
