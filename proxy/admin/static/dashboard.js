// Whatever comes from the server is put on the page as text, never as markup.
import { drawAdvice } from "./advice.js";
import { scatter, timeline } from "./charts.js";

const DECISIONS = {
  revalidate: "revalidated on request",
  refresh: "refreshed in the background",
  "await-notification": "kept until notified",
  "origin-lifetime": "the origin's lifetime",
  expired: "expired",
  "not-cached": "not cached",
  pass: "cannot be shared",
  unknown: "unknown",
};
const COUNTS = {
  failovers_total: "requests that went on to another server",
  compressed_total: "copies compressed here",
  queries_total: "queries looked up by their body",
  header_rules: "header rules in force",
  http2_streams_total: "requests by HTTP/2",
  http2_refusals_total: "HTTP/2 streams or connections refused",
  proxy_headers_total: "PROXY headers",
  disk_items: "copies on disk",
  disk_bytes: "bytes on disk",
  disk_hits_total: "hits from disk",
  disk_errors_total: "disk errors",
};
const $ = (id) => document.getElementById(id);
const orDash = (format) => (value) => (value === null || value === undefined ? "–" : format(value));
const number = orDash((value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 9 }));
const percent = orDash((value) => `${Number((100 * value).toFixed(1))}%`);
const UNITS = [[1, "s"], [60, "min"], [3600, "h"], [86400, "day"]];
const rate = orDash((value) => {
  const [length, unit] = UNITS.find(([length]) => !value || value * length >= 0.5) ?? UNITS.at(-1);
  return `${number(value * length)}/${unit}`;
});
const span = (seconds) => (seconds < 90 ? `${Math.round(seconds)} seconds` : `${Math.round(seconds / 60)} minutes`);
const seconds = orDash((value) => `${number(value)} s`);

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function fill(id, headers, rows) {
  const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  $(id).replaceChildren(...(rows.length ? [row("th", headers), ...rows.map((cells) => row("td", cells))] : []));
}

async function get(path) {
  // From the origin, since a page that was opened with a password in its address cannot fetch by a relative one.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(10000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

async function explain(url) {
  $("url").value = url;
  let facts;
  try {
    const report = await get(`v1/explain?url=${encodeURIComponent(/^(\/|https?:)/i.test(url) ? url : `http://${url}`)}`);
    const copy = report.copies[0];
    facts = {
      URL: report.url,
      Decision: DECISIONS[report.decision],
      Why: report.reason,
      Requests: rate(report.request_rate),
      Updates: rate(report.update_rate),
      ...(report.forecast && { Forecast: report.forecast }),
      Policy: `${report.policy}, on route ${report.route}`,
      ...(copy && { Age: seconds(copy.age), "Fresh for": seconds(copy.fresh_for && Math.max(0, copy.fresh_for)) }),
    };
  } catch (error) {
    facts = { Error: error.message };
  }
  $("explanation").replaceChildren(...Object.entries(facts).flatMap(([name, text]) => [element("dt", name), element("dd", text)]));
  $("explanation").scrollIntoView({ block: "nearest" });
}

function link(url) {
  const button = element("button", url);
  button.title = url;
  button.addEventListener("click", () => explain(url));
  return button;
}

function warn(texts) {
  if ($("warnings").textContent !== texts.join("")) $("warnings").replaceChildren(...texts.map((text) => element("p", text)));
}

function warnings(state) {
  const where = (name, value) => state[name].filter((row) => row.at(-1) === value);
  return [
    ...where("bus_up", 0).map(() => "The bus is down. Copies are being revalidated, and purges wait to be delivered."),
    ...where("state_up", 0).map(() => "The state file cannot be used, so the next start will be cold. The log says why."),
    ...where("disk_up", 0).map(() => "The disk cannot be used, so only memory is. The log says why."),
    ...where("notification_feed_healthy", 0).map(([route]) => `Route ${route}: updates are arriving without notifications.`),
    ...where("goal_unmet", 1).map(([route]) => `Route ${route}: the policy's goal is not being met.`),
  ];
}

function drawShadows({ shadows, state }) {
  const rows = shadows.map((s) => [s.role === "live" ? `${s.policy} (live)` : s.policy, percent(s.saved), percent(s.outdated), number(s.cost)]);
  fill("shadows", ["policy", "saved", "outdated", "cost"], rows);
  const [exact, sample] = [state.shadow_exact[0]?.[0], state.shadow_sample_ratio[0]?.[0]];
  if (sample === undefined) $("shadow-note").textContent = 'Set shadow = ["ttl:ttl=60"] to see what other policies would cost.';
  else if (exact) $("shadow-note").textContent = "Since the start, on every key and its notified updates.";
  else $("shadow-note").textContent = `An estimate since the start, from ${number(100 * sample)}% of keys. Updates that are not notified are simulated.`;
}

function draw(view) {
  $("summary").textContent = `Requests: ${rate(view.now.rate)}`;
  $("span").textContent = `of ${Math.round(view.now.requests).toLocaleString("en")} requests in the last ${span(view.now.seconds)}`;
  drawAdvice(view.advice, { element, percent, span });
  warn(warnings(view.state));
  for (const [field, format, least] of [["saved", percent, 1], ["outdated", percent, 0.02], ["cost", number, 0.01]]) {
    $(field).textContent = format(view.now[field]);
    timeline($(`${field}-chart`), view.history, field, format, least);
  }
  $("accuracy").textContent = view.routes.every((route) => route[3] === "exact") ? "exact, from notifications" : "estimated, from later checks";
  scatter($("keys"), view.keys, explain);
  const present = Object.keys(DECISIONS).filter((name) => view.keys.some((key) => key.decision === name && key.request_rate > 0));
  $("legend").replaceChildren(...present.map((name) => Object.assign(element("li", element("span", DECISIONS[name])), { className: name })));
  const costliest = view.keys.filter((key) => key.cost > 0).slice(0, 10);
  fill("costliest", ["URL", "requests", "recent cost"], costliest.map((key) => [link(key.url), rate(key.request_rate), number(key.cost)]));
  drawShadows(view);
  fill("routes", ["route", "policy", "signals"], view.routes.map((route) => route.slice(0, 3)));
  fill("servers", ["server", "state", "waiting", "requests"], view.servers.map(([name, down, ...counts]) => [name, down ? "down" : "up", ...counts.map(number)]));
  fill("counts", ["feature", "count"], Object.entries(view.counts).filter(([, count]) => count).map(([name, count]) => [COUNTS[name], number(count)]));
  const caches = view.caches.map((c) => [c.name + (c.plans && view.caches.length > 1 ? " (plans)" : ""), rate(c.load), number(c.items), number(c.size / 1e6)]);
  fill("caches", ["cache", "requests", "copies", "MB"], caches);
}

async function refresh() {
  try {
    if (!document.hidden) draw(await get("v1/dashboard"));
  } catch (error) {
    warn([`The proxy does not answer (${error.message}). These are the last figures.`]);
  }
  setTimeout(refresh, 2000);
}

$("explain").addEventListener("submit", (event) => {
  event.preventDefault();
  explain($("url").value.trim());
});
refresh();
