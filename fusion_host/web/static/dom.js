// All text reaches the page through here, as text nodes, so a name can never become markup.

export const $ = (id) => document.getElementById(id);

/** An element, as in h("td.number", {title: "…"}, "text", child). */
export function h(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const part of parts.flat(Infinity)) {
    if (part?.constructor === Object) {
      for (const [key, value] of Object.entries(part)) element.setAttribute(key, value);
    } else if (present(part)) {
      element.append(part);
    }
  }
  return element;
}

const present = (part) => part != null && part !== false && part !== "";

/** Change only what differs, so that focus and selected text outlive an update. */
export function render(parent, ...children) {
  patch(parent, [...h("div", children).childNodes]);
}

function patch(parent, wanted) {
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old.nodeType === Node.TEXT_NODE) old.data = fresh.data;
    else {
      for (const name of old.getAttributeNames()) {
        if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      patch(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const actions = new Map();

export function onAction(name, handler) {
  actions.set(name, handler);
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-act]");
  if (target && target.getAttribute("aria-disabled") !== "true") {
    actions.get(target.dataset.act)(target.dataset.value);
  }
});

/** A button that runs the action `act` with `value`. */
export function button(classes, act, value, ...parts) {
  return h(`button.${classes}`, { type: "button", "data-act": act, "data-value": value }, parts);
}

export const mark = (tone) => h(`i.mark.${tone}`);
export const tag = (tone, text) => h(`span.tag.${tone}`, mark(tone), text);
export const bar = (share) =>
  h("div.bar", h("i", { style: `--share: ${(100 * share).toFixed(1)}%` }));

/** Titles that start with # head columns of numbers. */
export function table(titles, rows) {
  const heads = titles.map((title) =>
    h(title.startsWith("#") ? "th.number" : "th", { scope: "col" }, title.replace("#", "")));
  return h("table", h("thead", h("tr", heads)), h("tbody", rows));
}

export function pager(act, note, [back, hasBack], [on, hasOn]) {
  if (!hasBack && !hasOn) return [];
  return [
    h("span", note),
    button("", act, -1, { "aria-disabled": !hasBack }, back),
    button("", act, 1, { "aria-disabled": !hasOn }, on),
  ];
}
