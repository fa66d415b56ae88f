// The first view: a row for each listener and pool, the worst first.
import {Chart, spanOf, trafficPlots} from './chart.js';
import {counted, duration, whole} from './format.js';
import {keptRows, make, part, poolLink, setChildren, setText} from './page.js';

/** @typedef {import('./api.js').Figures} Figures */

const poolsNamed = 3;
/** @type {Record<string, string>} */
const protocols = {http: 'HTTP', tcp: 'TCP', udp: 'UDP', redis: 'Redis'};

class Row {
  #health = make('span', 'mark');
  #about = make('small');
  #charts = [new Chart(), new Chart(), new Chart()];

  /** @param {HTMLElement} name */
  constructor(name) {
    this.#health.setAttribute('role', 'img');
    this.element = make('li', 'figures', make('div', 'subject', this.#health, name, this.#about), ...this.#charts.map(({element}) => element));
  }

  /** @param {Figures} figures @param {number} step @param {(Node | string)[][]} about Its lines. */
  show(figures, step, about) {
    this.#health.className = `mark ${figures.health}`;
    this.#health.setAttribute('aria-label', figures.health);
    setChildren(this.#about, about.map((line) => make('div', '', ...line)));
    trafficPlots(figures, step).forEach((plot, i) => this.#charts[i].show(plot));
  }
}

const listenerRows = keptRows('listeners', (name) => new Row(make('b', '', name)));
const poolRows = keptRows('pools', (name) => new Row(make('b', '', poolLink(name))));

/** @param {import('./api.js').ListenerRow} listener */
function aboutListener({protocol, listen, connections, pools}) {
  const links = pools.slice(0, poolsNamed).flatMap((pool, i) => [i > 0 ? ', ' : ' · to ', poolLink(pool)]);
  const more = pools.length > poolsNamed ? ` and ${whole(pools.length - poolsNamed)} more` : '';
  return [[`${protocols[protocol] ?? protocol} on ${listen}`], [counted(connections, protocol === 'udp' ? 'flow' : 'connection'), ...links, more]];
}

/** @param {import('./api.js').PoolRow} pool */
function aboutPool({backends, serving, failing, history}) {
  const queued = history.queued.at(-1) ?? 0;
  const bar = make('span', 'census', ...Object.entries({serving, failing, idle: backends - serving - failing}).map(([kind, count]) => {
    const piece = make('span', kind);
    piece.style.flexGrow = String(count);
    piece.hidden = count === 0;
    return piece;
  }));
  return [[`${whole(serving)} of ${counted(backends, 'backend')} in service${queued > 0 ? ` · ${whole(queued)} queued` : ''}`], [bar]];
}

/** @param {string} id @param {{count: number, matching: number, shown: unknown[]}} rows */
function showRest(id, {count, matching, shown}) {
  const rest = matching > shown.length ? `${whole(matching - shown.length)} more, none in a worse state. Use the filter to find one.` : '';
  setText(part(id), count === 0 ? 'There are none.' : matching === 0 ? 'None matches the filter.' : rest);
}

/** @param {import('./api.js').Overview} overview */
export function showOverview({listeners, pools, step}) {
  listenerRows(listeners.shown.map(({name}) => name)).forEach((row, i) => row.show(listeners.shown[i], step, aboutListener(listeners.shown[i])));
  poolRows(pools.shown.map(({name}) => name)).forEach((row, i) => row.show(pools.shown[i], step, aboutPool(pools.shown[i])));
  showRest('more-listeners', listeners);
  showRest('more-pools', pools);
  const samples = (listeners.shown[0] ?? pools.shown[0])?.history.requests.length;
  if (samples !== undefined) setText(part('span'), `Charts show the last ${duration(spanOf(samples, step))}.`);
}
