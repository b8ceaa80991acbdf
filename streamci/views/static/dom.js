// Builds nodes. Whatever comes from a stream goes into the page through these, as text only.

"use strict";

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children.filter(Boolean));
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Leaves a node alone while its data stay the same, so that a selection or the focus survives.
function refill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.shown === key) return;
  node.shown = key;
  node.replaceChildren(...build().filter(Boolean));
}

const badge = (style, text) => element("span", { class: `status ${style}` }, text);

const count = (number) => number.toLocaleString("en");

// A click is lost if its node is replaced between press and release, so updates wait for this.
let released = Promise.resolve();
addEventListener("pointerdown", () => {
  released = new Promise((resolve) => {
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => setTimeout(resolve), { once: true });
    setTimeout(resolve, 3000);
  });
});
