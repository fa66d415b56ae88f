// The table of a pool's backends.
import {counted, percent, whole} from '../format.js';
import {field, keptRows, make, onButton, part, setText} from '../page.js';

/** @typedef {import('../api.js').Backend} Backend */
/** @typedef {import('../api.js').Pool} Pool */
/** @typedef {'served' | 'failed_attempts' | 'server_errors'} Count */

const mostRows = 100;
const rowsInSight = 8;
const windowLength = 10_000;

/** @type {?Pool} */
let pool = null;
let failsOver = true;
/** The answers of the last ten seconds, oldest first. @type {{time: number, backends: Map<string, Backend>}[]} */
let earlier = [];

/** @param {Backend} backend @param {Count} count */
function lately(backend, count) {
  return Math.max(backend[count] - (earlier[0]?.backends.get(backend.name) ?? backend)[count], 0);
}

/** @param {Backend} backend */
function troubleOf(backend) {
  /** @type {[number, string][]} */
  const counts = [[lately(backend, 'failed_attempts'), 'failed attempt'], [lately(backend, 'server_errors'), '5xx answer']];
  const trouble = counts.filter(([count]) => count > 0).map(([count, noun]) => counted(count, noun)).join(' and ');
  return trouble && `${trouble} lately`;
}

/** @param {Backend} backend */
function urgencyOf(backend) {
  if (backend.state === 'down' || backend.state === 'ejected') return 3;
  return troubleOf(backend) ? 2 : Number(backend.state !== 'up');
}

/** @param {string} label */
function makeGauge(label) {
  const [bar, text] = [make('span'), make('span')];
  const element = make('td', 'gauge', make('span', 'bar', bar), text);
  element.dataset.label = label;
  /** @param {?number} share @param {number} largest */
  const show = (share, largest) => {
    bar.style.width = `${share ? share / largest * 100 : 0}%`;
    setText(text, share === null ? '–' : percent(share));
  };
  return {element, show};
}

class Row {
  #about = make('small');
  #zone = make('td', 'zone');
  #state = make('span');
  #reason = make('small');
  #trouble = make('small', 'bad');
  #keys = makeGauge('Keys');
  #traffic = makeGauge('Traffic');
  #active = make('td', 'number');
  #button = make('button');

  /** @param {string} name */
  constructor(name) {
    this.#button.value = name;
    this.#active.dataset.label = 'Active';
    this.element = make('tr', '', make('td', 'name', make('b', '', name), this.#about), this.#zone,
        make('td', 'standing', this.#state, this.#reason, this.#trouble), this.#keys.element, this.#traffic.element, this.#active,
        make('td', 'action', this.#button));
  }

  /** @param {Backend} backend @param {?number} traffic @param {number} largest */
  show(backend, traffic, largest) {
    const {name, address, weight, zone, backup, state, reason, share, active} = backend;
    const verb = state.startsWith('drain') ? 'Enable' : 'Drain';
    setText(this.#about, [address !== name && address, weight !== 1 && `weight ${weight}`, backup && 'backup'].filter(Boolean).join(' · '));
    setText(this.#zone, zone);
    setText(this.#state, state);
    this.#state.className = `state state-${state}`;
    setText(this.#reason, state === 'up' ? '' : reason);
    setText(this.#trouble, troubleOf(backend));
    this.#keys.show(share, largest);
    this.#traffic.show(traffic, largest);
    setText(this.#active, whole(active));
    setText(this.#button, verb);
    this.#button.setAttribute('aria-label', `${verb} ${name}`);
  }
}

const rowsFor = keptRows('backends', (name) => new Row(name));

function showRows() {
  const backends = pool?.backends ?? [];
  const total = backends.reduce((sum, backend) => sum + lately(backend, 'served'), 0);
  /** @param {Backend} backend */
  const trafficOf = (backend) => total > 0 ? lately(backend, 'served') / total : null;
  const largest = backends.reduce((most, backend) => Math.max(most, backend.share, trafficOf(backend) ?? 0), 0);
  const wanted = field('filter').value.toLowerCase();
  const matching = backends.filter(({name, address, zone, state}) => `${name} ${address} ${zone} ${state}`.toLowerCase().includes(wanted));
  // Where not all are in sight, those that need attention are.
  if (matching.length > rowsInSight) {
    const urgencies = new Map(matching.map((backend) => [backend, urgencyOf(backend)]));
    matching.sort((a, b) => Number(urgencies.get(b)) - Number(urgencies.get(a)));
  }
  const shown = matching.slice(0, mostRows);
  rowsFor(shown.map(({name}) => name)).forEach((row, i) => row.show(shown[i], trafficOf(shown[i]), largest));
  part('backend-table').classList.toggle('zoned', backends.some(({zone}) => zone !== ''));
  const rest = matching.length > mostRows ? `${whole(matching.length - mostRows)} more; use the filter to find them.` : '';
  setText(part('more'), matching.length === 0 && wanted ? 'None matches the filter.' : rest);
}

/** @param {Pool} next @param {boolean} failover */
export function showBackends(next, failover) {
  if (next.name !== pool?.name) {
    earlier = [];
    field('filter').value = '';
  }
  [pool, failsOver] = [next, failover];
  const time = performance.now();
  earlier = [...earlier.filter((answer) => time - answer.time <= windowLength),
    {time, backends: new Map(next.backends.map((backend) => [backend.name, backend]))}];
  showRows();
}

/** @param {Pool} from @param {string} name */
function drainQuestion({backends}, name) {
  const others = backends.filter((other) => other.name !== name && other.weight > 0 && (other.state === 'up' || other.state === 'warming'));
  if (others.length === 0) return `Drain ${name}? No other backend is up, so the pool will serve nothing.`;
  const share = percent(backends.find((backend) => backend.name === name)?.share ?? 0);
  return `Drain ${name}? Its ${share} of the keys ${failsOver ? 'move to other backends' : 'get errors, because the pool has no failover'}.`;
}

/** @param {(path: string[]) => void} post */
export function setUpBackends(post) {
  part('filter').addEventListener('input', showRows);
  onButton('backends', ({value: name, textContent}) => {
    const draining = textContent === 'Drain';
    if (pool && confirm(draining ? drainQuestion(pool, name) : `Enable ${name}? Its keys move back to it.`)) {
      post(['pools', pool.name, 'backends', name, draining ? 'drain' : 'enable']);
    }
  });
}
