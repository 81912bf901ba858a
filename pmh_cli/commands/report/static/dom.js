// Building elements. Text only ever enters the page as text nodes and attributes, never as markup.
// The scripts are joined in the order that page.py gives, and share one scope.

const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

/** `html("p.note.small", {title: "…"}, child, …)`. Children that are falsy are left out. */
function html(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  return fill(node, attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function preview(file, attributes = {}) {
  if (!file.preview) return html("span.missing", attributes, "No preview");
  return html("img", { alt: "", draggable: false, ...attributes, src: file.preview });
}

/** Adds `first` items to `parent`, and a button that adds `step` more at a time. */
function appendSome(parent, items, build, first, step) {
  const shown = items.length <= first + 1 ? items.length : first;
  const nodes = items.slice(0, shown).map(build);
  parent.append(...nodes);
  if (shown < items.length) {
    const rest = items.slice(shown);
    const onclick = () => {
      more.remove();
      appendSome(parent, rest, build, step, step)[0].focus();
    };
    const label = `+${rest.length.toLocaleString("en")}`;
    const more = html("button.rest", { type: "button", title: "Show more", onclick }, label);
    parent.append(more);
  }
  return nodes;
}
