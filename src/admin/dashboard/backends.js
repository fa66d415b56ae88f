// The table of backends. Rows are kept between refreshes, so the keyboard's focus stays where it is.
import {field, make, named, part, percent, setChildren, setText} from './page.js';

/** @typedef {import('./api.js').Backend} Backend */

const mostRows = 100;
const trafficWindow = 4;  // refreshes

/** @type {Map<string, HTMLTableRowElement>} */
let rows = new Map();
/** @type {Map<string, number>[]} */
let history = [];

export function forgetBackends() {
  rows = new Map();
  history = [];
}

/** @param {Backend[]} backends */
export function recordTraffic(backends) {
  history = [...history.slice(-trafficWindow), new Map(backends.map(({name, served}) => [name, served]))];
}

/** @param {string} name */
function makeRow(name) {
  const gauge = () => make('td', make('meter'), make('span'));
  const button = make('button');
  button.value = name;
  return make('tr', make('td', named(name), make('small')), make('td', make('span'), make('small')), gauge(), gauge(), make('td', button));
}

/** @param {Element} cell @param {number} share @param {number} largest */
function setGauge(cell, share, largest) {
  /** @type {HTMLMeterElement} */ (cell.children[0]).value = largest > 0 ? share / largest : 0;
  setText(cell.children[1], percent(share));
}

/** @param {Backend[]} backends */
export function showBackends(backends) {
  /** @param {Backend} backend */
  const lately = ({name, served}) => Math.max(served - (history[0]?.get(name) ?? served), 0);
  const total = backends.reduce((sum, backend) => sum + lately(backend), 0) || 1;
  const largest = Math.max(...backends.map((backend) => Math.max(backend.share, lately(backend) / total)));
  const wanted = field('filter').value.toLowerCase();
  const matching = backends.filter(({name, state}) => `${name} ${state}`.toLowerCase().includes(wanted));
  // Where not all fit, those that need attention do.
  if (matching.length > mostRows) matching.sort((a, b) => Number(a.state === 'up') - Number(b.state === 'up'));

  rows = new Map(matching.slice(0, mostRows).map((backend) => {
    const row = rows.get(backend.name) ?? makeRow(backend.name);
    const [name, state, keys, traffic, action] = row.cells;
    const verb = backend.state.startsWith('drain') ? 'Enable' : 'Drain';
    setText(name.children[1], `${backend.address}, weight ${backend.weight}`);
    setText(state.children[0], backend.state);
    state.children[0].className = `state-${backend.state}`;
    setText(state.children[1], backend.state === 'up' ? '' : backend.reason);
    setGauge(keys, backend.share, largest);
    setGauge(traffic, lately(backend) / total, largest);
    setText(action.children[0], verb);
    action.children[0].setAttribute('aria-label', `${verb} ${backend.name}`);
    return [backend.name, row];
  }));
  setChildren(part('backends'), [...rows.values()]);
  setText(part('more'), matching.length > mostRows ? `${matching.length - mostRows} more; use the filter to find them.` : '');
}
