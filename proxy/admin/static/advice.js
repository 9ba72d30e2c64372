// The first panel. Names and URLs in it are the clients' own, so they are only ever text.

const SHOWN = 4;
const $ = (id) => document.getElementById(id);

// Only what has changed is replaced, so that a config line stays selected while it is being copied.
function update(parent, children, depth) {
  children.forEach((child, at) => {
    const old = parent.children[at];
    if (!old) parent.append(child);
    else if (depth && old.className === child.className) update(old, [...child.children], depth - 1);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

export function drawAdvice(advice, { element, percent, span }) {
  const styled = (className, ...parts) => Object.assign(element(...parts), { className });
  const row = (className, mark, item) => {
    const where = [item.example && `For example ${item.example}`, item.route && item.route !== "default" && `route ${item.route}`];
    const words = [element("h3", item.title), element("p", item.advice), styled("muted", "p", where.filter(Boolean).join(" · "))];
    return styled(className, "li", mark, element("div", ...words), ...(item.config ? [element("pre", item.config)] : []));
  };
  const rows = advice.causes.map((cause) => {
    const bar = Object.assign(element("meter"), { value: cause.share, ariaLabel: "share of origin requests" });
    return row("cause", element("b", percent(cause.share), bar), cause);
  });
  const count = (value) => value.toLocaleString("en");
  const paste = advice.causes.some((cause) => cause.config) ? " A setting shown here replaces the one of that name in your config." : "";
  $("advice-summary").textContent = rows.length
    ? `${count(advice.origin_requests)} origin requests for ${count(advice.requests)} from clients in the last ${span(advice.seconds)}.${paste}`
    : "No request has reached the origin lately.";
  update($("causes"), rows.slice(0, SHOWN), 1);
  update($("smaller-causes"), rows.slice(SHOWN), 1);
  $("smaller").hidden = rows.length <= SHOWN;
  $("smaller").firstElementChild.textContent = `Smaller causes (${rows.length - SHOWN})`;
  update($("notes"), advice.notes.map((note) => row(note.level, element("b", note.level === "warning" ? "Check" : "Note"), note)), 1);
}
