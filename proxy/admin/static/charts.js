// Two kinds of chart, drawn in pixels so that their text is the same size on any screen.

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

export function timeline(svg, history, field, format) {
  const { width, height } = clear(svg);
  if (!history.length) return;
  const values = history.map((point) => point[field]).filter((value) => value !== null);
  const lowest = Math.min(0, ...values);
  const range = [lowest < 0 ? -roundUp(-lowest) : 0, roundUp(Math.max(0.01, ...values))];
  const times = [history[0].time, history.at(-1).time];
  const x = scale(times, [42, width - 2]);
  const y = scale(range, [height - 20, 8]);
  for (const tick of [range[0], (range[0] + range[1]) / 2, range[1]]) {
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
  const [x, y] = [["request_rate", [56, width - 14]], ["update_rate", [height - 36, 8]]].map(([field, pixels], vertical) => {
    const logs = known.map((key) => Math.log10(key[field]));
    const [low, high] = [Math.floor(Math.min(...logs)), Math.floor(Math.max(...logs)) + 1];
    const place = scale([low, high], pixels);
    for (let power = low; power <= high; power += Math.ceil((high - low) / 6)) {
      const [at, label] = [place(power), power < -3 || power > 4 ? `1e${power}` : String(Number(`1e${power}`))];
      add(svg, "path", { class: "grid", d: vertical ? `M56 ${at}H${width - 14}` : `M${at} 8V${height - 36}` });
      add(svg, "text", vertical ? { x: 50, y: at + 4, "text-anchor": "end" } : { x: at, y: height - 21, "text-anchor": "middle" }, label);
    }
    return (key) => place(Math.log10(key[field]));
  });
  add(svg, "text", { x: (width + 42) / 2, y: height - 4, "text-anchor": "middle" }, "requests per second");
  add(svg, "text", { transform: `translate(10 ${height / 2 - 14}) rotate(-90)`, "text-anchor": "middle" }, "updates per second");
  for (const key of known) {
    const dot = add(svg, "circle", { class: key.decision, cx: x(key), cy: y(key), r: 4 });
    add(dot, "title", {}, key.url);
    dot.addEventListener("click", () => onPick(key.url));
  }
}
