// Makes elements. Strings only ever become text nodes.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const number = (value) => value.toLocaleString("en-US");

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// Text in which `this` is code.
const prose = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));

// Adds to the list that a map has for a key.
function addTo(map, key, item) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(item);
}

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

