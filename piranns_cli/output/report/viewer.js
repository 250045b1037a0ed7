// Shows the data of viewer.py with Plotly. A user's words go only into textContent, since Plotly reads markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const MISSING = 65535;

const integers = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const numbers = ({ low, step, codes }) =>
  Float64Array.from(integers(codes, Uint16Array), (code) => (code === MISSING ? NaN : low + step * code));

const points = data.points.map(numbers); // along the domain's own axes
const places = data.places.map(numbers);
const parts = data.parts.map((part) => ({
  ...part,
  triangles: integers(part.triangles, Uint32Array),
  edges: integers(part.edges, Uint32Array),
}));
let shown = {};

function fill(select, labels) {
  labels.forEach((label, index) => select.add(new Option(label, index)));
  select.parentElement.hidden = labels.length < 2;
}

// The surface up to the slice, and the section in it. What straddles the slice is drawn in to it.
function geometry(frame) {
  const axis = byId("axis").value - 1;
  const sections = parts.filter((part) => part.axis === axis);
  byId("position").disabled = axis < 0;
  const section = sections[byId("position").value];
  const side = data.straight[axis] && data.eye[axis] < 0 ? -1 : 1; // toward the viewer
  const beyond = (n) => section && side * (points[axis][n] - section.position) > 1e-4 * data.extent[axis];
  byId("place").textContent = section ? `${data.axes[axis]} = ${+section.position.toPrecision(4)}` : "";
  const moved = places.map((own) => own.slice());
  if (section && data.straight[axis]) moved[axis] = moved[axis].map((own, n) => (beyond(n) ? section.position : own));
  if (frame.shifts && byId("deform").checked) {
    frame.shifts.map(numbers).forEach((shifts, a) => shifts.forEach((own, n) => (moved[a][n] += frame.scale * own || 0)));
  }
  const corners = [[], [], []];
  const lines = [[], [], []];
  for (const { triangles, edges } of section ? [parts[0], section] : [parts[0]]) {
    for (let t = 0; t < triangles.length; t += 3) {
      if (!triangles.subarray(t, t + 3).every(beyond)) corners.forEach((own, c) => own.push(triangles[t + c]));
    }
    for (let e = 0; e < edges.length; e += 2) {
      if (beyond(edges[e]) && beyond(edges[e + 1])) continue;
      lines.forEach((own, a) => own.push(moved[a][edges[e]], moved[a][edges[e + 1]], null));
    }
  }
  return { moved, corners, lines };
}

function draw() {
  const frame = data.frames[byId("frame").value];
  const index = +byId("field").value;
  const values = numbers(frame.fields[index]);
  const { moved, corners, lines } = geometry(frame);
  const [cmin, cmax] = frame.limits[index];
  shown = { label: data.fields[index], values, step: frame.fields[index].step };
  byId("scale").textContent = frame.scale === 1 ? "to scale" : `× ${frame.scale}`;
  const along = ([x, y, z]) => ({ x, y, z });
  const traces = [
    {
      type: "mesh3d",
      ...along(moved),
      i: corners[0],
      j: corners[1],
      k: corners[2],
      intensity: values,
      cmin,
      cmax,
      colorscale: cmin === -cmax ? "RdBu" : data.colours,
      colorbar: { len: 0.7, thickness: 14, exponentformat: "power" },
      lighting: { ambient: 0.7, diffuse: 0.45, specular: 0, fresnel: 0, vertexnormalsepsilon: 0, facenormalsepsilon: 0 },
      hoverinfo: "none",
    },
    { type: "scatter3d", mode: "lines", ...along(lines), line: { color: "#111", width: 2.5 }, hoverinfo: "skip" },
    {
      type: "scatter3d",
      mode: "markers",
      ...along(moved.map((own) => frame.marks[index].map((n) => own[n]))),
      marker: { color: "#d62728", size: 5 },
      hoverinfo: "skip",
    },
  ];
  const longest = Math.max(...data.box.map(([low, high]) => high - low));
  const [xaxis, yaxis, zaxis] = data.box.map((range) => ({ range, showspikes: false, nticks: 5, tickfont: { size: 10 } }));
  const aspectratio = along(data.box.map(([low, high]) => (1.7 * (high - low)) / longest));
  const camera = { eye: along(data.eye.map((own) => 2.45 * own)) };
  const layout = { scene: { xaxis, yaxis, zaxis, aspectratio, camera }, showlegend: false, uirevision: 1 };
  layout.margin = { l: 0, r: 0, t: 0, b: 0 };
  return Plotly.react("view", traces, layout, { displaylogo: false, responsive: true, showSendToCloud: false });
}

// With only the digits that the page holds.
function rounded(value, step) {
  const digits = Math.floor(Math.log10(Math.abs(value) / step)) + 1;
  return digits > 0 ? value.toPrecision(Math.min(digits, 4)) : isNaN(value) ? "undefined" : "0";
}

function probe({ points: [{ pointNumber: n }] }) {
  const place = data.axes.map((axis, a) => `${axis} = ${rounded(points[a][n], 10 * data.points[a].step)}`);
  byId("probe").textContent = `${shown.label} = ${rounded(shown.values[n], shown.step)} at ${place.join(", ")}`;
}

fill(byId("field"), data.fields);
fill(byId("frame"), data.frames.map((frame) => frame.label));
fill(byId("axis"), ["none", ...data.axes]);
byId("frame").value = data.first;
byId("deform").parentElement.hidden = !data.frames[0].shifts;
byId("controls").addEventListener("input", draw);
draw().then((view) => view.on("plotly_hover", probe));
