// Makes elements. A string only ever becomes a text node, never markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {Node | string} Child */

/**
 * @template {Element} T
 * @param {T} node @param {Attributes} attributes @param {Child[]} children
 */
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Replaces the children only if they differ, so that a selection survives and a
 * screen reader does not say a live region again.
 * @param {Element} parent @param {Child[]} children
 */
export function show(parent, ...children) {
  const next = html('div', {}, ...children).childNodes;
  const same = next.length === parent.childNodes.length && [...next].every((n, i) => n.isEqualNode(parent.childNodes[i]));
  if (!same) parent.replaceChildren(...next);
}

/** A bar beside a figure that says the same. @param {number} ratio */
export function meter(ratio, kind = '', height = 6) {
  const shape = { height, rx: height / 2 };
  return svg('svg', { class: `meter ${kind}`, width: '100%', height, 'aria-hidden': 'true' },
    svg('rect', { class: 'track', width: '100%', ...shape }),
    svg('rect', { class: 'level', width: `${100 * Math.min(Math.max(ratio, 0), 1)}%`, ...shape }));
}

/** A labelled figure over its bar. @param {string} label @param {string} figure @param {number} ratio */
export const measure = (label, figure, ratio, kind = '') =>
  html('div', { class: 'measure' }, html('span', {}, label), html('b', {}, figure), meter(ratio, kind, 10));

/** @param {'warn' | 'bad'} kind @param {string} title @param {string} text */
export const banner = (kind, title, text) =>
  html('p', { class: `banner ${kind}` }, html('strong', {}, title), ' ', html('span', {}, text));
