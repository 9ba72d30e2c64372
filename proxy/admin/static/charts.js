// Two kinds of chart, drawn in pixels so that their text is the same size on any screen.

// Ticks in units that suit a quiet site as well as a busy one.
const RATES = [
  [1 / 31536000, "1/year"], [1 / 2592000, "1/month"], [1 / 604800, "1/week"], [1 / 86400, "1/day"], [1 / 21600, "4/day"],
  [1 / 3600, "1/h"], [1 / 360, "10/h"], [1 / 60, "1/min"], [1 / 6, "10/min"],
  [1, "1/s"], [10, "10/s"], [100, "100/s"], [1e3, "1k/s"], [1e4, "10k/s"], [1e5, "100k/s"],
].map(([rate, label]) => [Math.log10(rate), label]);

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

function clear(svg) {
  svg.replaceChildren();
  return svg.getBoundingClientRect();
}

function scale([low, high], [start, end]) {
  return (value) => start + ((value - low) / (high - low || 1)) * (end - start);
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => unit * step >= value * (1 - 1e-9));
}

// The top of the axis is at least `least`, so that a wobble near zero does not fill the chart.
export function timeline(svg, history, field, format, least) {
  const { width, height } = clear(svg);
  const values = history.map((point) => point[field]).filter((value) => value !== null);
  if (!values.length) {
    add(svg, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "Too few requests yet");
    return;
  }
  const lowest = Math.min(0, ...values);
  const range = [lowest < 0 ? -roundUp(-lowest) : 0, roundUp(Math.max(least, ...values))];
  const times = [history[0].time, history.at(-1).time];
  const x = scale(times, [42, width - 2]);
  const y = scale(range, [height - 20, 8]);
  const ticks = range[0] < 0 ? [0, range[1], range[0]] : [0, range[1], range[1] / 2];
  for (const tick of ticks.filter((tick) => !tick || Math.abs(y(tick) - y(0)) > 12)) {
    add(svg, "path", { class: "grid", d: `M42 ${y(tick)}H${width}` });
    add(svg, "text", { x: 36, y: y(tick) + 4, "text-anchor": "end" }, format(tick));
  }
  times.forEach((time, last) => {
    const label = new Date(time * 1000).toLocaleTimeString();
    add(svg, "text", { x: last ? width : 42, y: height - 3, "text-anchor": last ? "end" : "start" }, label);
  });
  // A time without requests has no value, and breaks the line.
  const steps = history.map((point, at) => {
    if (point[field] === null) return "";
    const joined = at > 0 && history[at - 1][field] !== null;
    return `${joined ? "L" : "M"}${x(point.time)} ${y(point[field])}h0`;
  });
  add(svg, "path", { class: "line", d: steps.join("") });
}

export function scatter(svg, keys, onPick) {
  const { width, height } = clear(svg);
  const known = keys.filter((key) => key.request_rate > 0 && key.update_rate > 0);
  if (!known.length) {
    add(svg, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "No cacheable requests yet");
    return;
  }
  const [x, y] = [["request_rate", [68, width - 24]], ["update_rate", [height - 36, 8]]].map(([field, pixels], vertical) => {
    const logs = known.map((key) => Math.log10(key[field]));
    const [low, high] = [Math.min(...logs), Math.max(...logs)];
    const first = Math.max(0, RATES.findLastIndex(([log]) => log < low));
    const beyond = RATES.findIndex(([log]) => log > high);
    const ticks = RATES.slice(first, beyond < 0 ? undefined : beyond + 1);
    const place = scale([Math.min(low, ticks[0][0]), Math.max(high, ticks.at(-1)[0])], pixels);
    const stride = Math.ceil((ticks.length * (vertical ? 24 : 64)) / Math.abs(pixels[1] - pixels[0]));
    for (const [log, label] of ticks.filter((_, index) => index % stride === 0)) {
      const at = place(log);
      add(svg, "path", { class: "grid", d: vertical ? `M68 ${at}H${width - 24}` : `M${at} 8V${height - 36}` });
      add(svg, "text", vertical ? { x: 62, y: at + 4, "text-anchor": "end" } : { x: at, y: height - 21, "text-anchor": "middle" }, label);
    }
    return (key) => place(Math.log10(key[field]));
  });
  add(svg, "text", { x: (width + 42) / 2, y: height - 4, "text-anchor": "middle" }, "requests");
  add(svg, "text", { transform: `translate(10 ${height / 2 - 14}) rotate(-90)`, "text-anchor": "middle" }, "updates");
  for (const key of known) {
    const dot = add(svg, "circle", { class: key.decision, cx: x(key), cy: y(key), r: 4 });
    add(dot, "title", {}, key.url);
    dot.addEventListener("click", () => onPick(key.url));
  }
}
