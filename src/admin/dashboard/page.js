// Building the page. Text only ever becomes text nodes, so a name that holds markup stays a name.

/** @param {string} id @returns {HTMLElement} */
export function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** An input, a select or a text area. @param {string} id */
export function field(id) {
  return /** @type {HTMLInputElement} */ (part(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className = '', ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** An SVG element. @param {string} tag @param {Record<string, string | number>} attributes @param {Node[]} children */
export function shape(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {string} pool @param {string} [text] */
export function poolLink(pool, text = pool) {
  return Object.assign(make('a', '', text), {href: `#/pool/${encodeURIComponent(pool)}`});
}

/** Leaves equal text alone, so that a selection survives a refresh. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Leaves equal children alone, and the focus with them. @param {Element} parent @param {Element[]} children */
export function setChildren(parent, children) {
  children.forEach((child, i) => {
    const old = parent.children[i];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild?.remove();
}

/** @param {string} id @param {HTMLElement[]} items @param {string} otherwise */
export function setList(id, items, otherwise) {
  setChildren(part(id), items.length > 0 ? items : [make('li', 'quiet', otherwise)]);
}

/** @param {string} id @param {string[]} values */
export function setOptions(id, values) {
  setChildren(part(id), values.map((value) => new Option(value, value)));
}

/** @param {string} id @param {(button: HTMLButtonElement) => void} act */
export function onButton(id, act) {
  part(id).addEventListener('click', ({target}) => target instanceof HTMLButtonElement && act(target));
}

/** @param {string} id @param {() => void} act */
export function onSubmit(id, act) {
  part(id).addEventListener('submit', (event) => {
    event.preventDefault();
    act();
  });
}

/**
 * Gives a function that shows a row for each name. A row is made once and kept, so the focus and the pointer stay on it.
 * @template {{element: HTMLElement}} Row
 * @param {string} id
 * @param {(name: string) => Row} makeRow
 * @returns {(names: string[]) => Row[]}
 */
export function keptRows(id, makeRow) {
  /** @type {Map<string, Row>} */
  let kept = new Map();
  return (names) => {
    const parent = part(id);
    const next = new Map(names.map((name) => [name, kept.get(name) ?? makeRow(name)]));
    for (const [name, {element}] of kept) if (!next.has(name)) element.remove();
    kept = next;
    const rows = [...kept.values()];
    rows.forEach(({element}, i) => parent.children[i] === element || parent.insertBefore(element, parent.children[i] ?? null));
    return rows;
  };
}
