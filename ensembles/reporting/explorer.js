// Draws one point of the sweep; explorer.py describes the data. Text is only ever set as text.
"use strict";
const data = JSON.parse(document.getElementById("explorer-data").textContent);
const [WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM] = [340, 190, 58, 24, 18, 36];
const MISSING = 255;

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const heights = (text) =>
  Array.from(atob(text), (c) => (c.charCodeAt(0) === MISSING ? NaN : (c.charCodeAt(0) - 1) / 252));

function label(value, digits) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// Round values on an axis, each as [its place from 0 to 1, its label].
function ticks([low, high, inLogs]) {
  const [from, to] = inLogs ? [Math.log10(low), Math.log10(high)] : [low, high];
  const unit = 10 ** Math.floor(Math.log10((to - from) / 5));
  const round = [1, 2, 5, 10].map((m) => m * unit).find((size) => (to - from) / size <= 5);
  const step = inLogs ? Math.max(round, 1) : round;
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => {
    const value = (first + k) * step;
    return [(value - from) / (to - from), label(inLogs ? 10 ** value : value, 9)];
  });
}

// Gives a function that draws points, each as two places from 0 to 1.
function chart(parent, width, title, xTitle, xTicks, yTicks) {
  const left = yTicks.length ? LEFT : 4;
  const box = { viewBox: `0 0 ${width} ${HEIGHT}`, width, role: "img", "aria-label": title };
  const svg = add(parent, "svg", box);
  const x = (place) => (left + place * (width - left - RIGHT)).toFixed(1);
  const y = (place) => (HEIGHT - BOTTOM - place * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  add(svg, "text", { x: left, y: 13, class: "title" }, title);
  add(svg, "text", { x: x(0.5), y: HEIGHT - 4, "text-anchor": "middle" }, xTitle);
  for (const [place, text] of xTicks) {
    add(svg, "text", { x: x(place), y: HEIGHT - BOTTOM + 15, "text-anchor": "middle" }, text);
  }
  for (const [place, text] of yTicks) {
    add(svg, "path", { d: `M${x(0)} ${y(place)}H${x(1)}`, class: "grid" });
    add(svg, "text", { x: left - 5, y: y(place), dy: 4, "text-anchor": "end" }, text);
  }
  add(svg, "path", { d: `M${x(0)} ${y(1)}V${y(0)}H${x(1)}`, class: "axis" });
  return (kind, points) => {
    let isDown = false;
    const steps = points.map(([across, up]) => {
      const verb = isDown ? "L" : "M";
      isDown = !Number.isNaN(up);
      return isDown ? `${verb}${x(across)} ${y(up)}` : "";
    });
    add(svg, "path", { d: steps.join(""), class: kind });
  };
}

const end = data.times.at(-1);
const overTime = (text) => heights(text).map((up, k) => [data.times[k] / end, up]);
// A path that leaves the axis is broken off, and not drawn along its edge.
const cut = (points) => points.map(([t, up]) => [t, up < 0 || up > 1 ? NaN : up]);

function drawSubject(parent, name, own) {
  const row = add(parent, "div", { class: "subject" });
  add(row, "h3", {}, name);
  const timeTicks = ticks([0, end, false]);
  if (own.axis) {
    const title = own.axis[2] ? "paths, on a log scale" : "paths";
    const draw = chart(row, WIDTH, title, "time", timeTicks, ticks(own.axis));
    const bands = (own.bands ?? []).map((text) => overTime(text).filter(([, up]) => up === up));
    for (let k = 0; k < bands.length; k += 2) draw("band", [...bands[k], ...bands[k + 1].reverse()]);
    for (const path of own.paths ?? []) draw("path", cut(overTime(path)));
    draw("mean", cut(overTime(own.mean[0])));
  }
  if (own.density) {
    const bins = heights(own.density);
    const outline = bins.flatMap((size, k) => [k, k + 1].map((edge) => [size, edge / bins.length]));
    chart(row, 90, "density", "", [], [])("density", [[0, 0], ...outline, [0, 1]]);
  }
  if (own.risk) {
    const title = "share of paths extinct";
    const draw = chart(row, WIDTH - 40, title, "time", timeTicks, ticks([0, own.risk_top, false]));
    draw("risk", overTime(own.risk));
  }
  const list = add(row, "dl");
  for (const [title, text] of own.numbers) {
    add(list, "dt", {}, title);
    add(list, "dd", {}, text);
  }
}

const explorer = document.getElementById("explorer");
const sliders = data.axes.map(({ name, values }) => {
  const line = add(explorer.querySelector(".sliders"), "label", {}, `${name} = `);
  const output = add(line, "output");
  const limits = { min: 0, max: values.length - 1, value: Math.floor(values.length / 2) };
  const input = add(line, "input", { type: "range", "aria-label": name, ...limits });
  input.addEventListener("input", show);
  return { input, output, values };
});

function show() {
  let number = 0;
  for (const { input, output, values } of sliders) {
    output.textContent = values[input.value];
    input.setAttribute("aria-valuetext", values[input.value]);
    number = number * values.length + Number(input.value);
  }
  const point = data.points[number];
  explorer.querySelector(".facts").textContent = point.facts;
  const subjects = explorer.querySelector(".subjects");
  subjects.replaceChildren();
  point.subjects.forEach((own, k) => drawSubject(subjects, data.subjects[k], own));
}

explorer.hidden = false;
show();
