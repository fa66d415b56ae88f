// Building the page. Text only ever becomes text nodes, so a name that holds markup stays a name.

/** @param {string} id @returns {HTMLElement} */
export function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** An input or a select. @param {string} id */
export function field(id) {
  return /** @type {HTMLInputElement} */ (part(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {(Node | string)[]} children
 */
export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/** Leaves equal text alone, so that a selection survives a refresh. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Leaves equal children alone, and the focus with them. @param {Element} parent @param {Element[]} children */
export function setChildren(parent, children) {
  const same = parent.children.length === children.length && children.every((child, i) => child.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...children);
}

/** @param {string} id @param {string[]} values */
export function setOptions(id, values) {
  setChildren(part(id), values.map((value) => new Option(value, value)));
}

/** @param {number} fraction */
export function percent(fraction) {
  return `${(fraction * 100).toFixed(fraction > 0 && fraction < 0.01 ? 2 : 1)}%`;
}

/** @type {Map<string, string>} */
const colours = new Map();

/** Each new name is a golden angle further round, so neighbours differ however many there are. @param {?string} name */
export function colourOf(name) {
  if (name === null) return '#8884';
  const known = colours.get(name) ?? `hsl(${(215 + colours.size * 137.5) % 360} 62% ${colours.size % 2 ? 60 : 48}%)`;
  colours.set(name, known);
  return known;
}

/** A backend's name after its colour. @param {?string} name */
export function named(name) {
  const swatch = make('span');
  swatch.className = 'swatch';
  swatch.style.background = colourOf(name);
  return make('span', swatch, name ?? 'nobody');
}
