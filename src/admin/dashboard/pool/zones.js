// A square for each backend, by zone, so that a glance shows whether failures are scattered or a zone has gone.
import {whole} from '../format.js';
import {field, make, part} from '../page.js';

/** @typedef {import('../api.js').Backend} Backend */

const fewBackends = 12;
let drawnFrom = '';

/** @param {string} zone @param {Backend[]} members */
function zoneItem(zone, members) {
  const up = members.filter(({state}) => state === 'up' || state === 'warming').length;
  const tiles = members.map(({name, state}) => {
    const tile = Object.assign(make('i', `state-${state}`), {title: `${name}: ${state}`});
    tile.dataset.name = name;
    return tile;
  });
  return make('li', '', make('p', '', make('b', '', zone), ' ', make('span', up === 0 ? 'bad' : 'quiet', `${whole(up)} of ${whole(members.length)} up`)),
      make('div', 'tiles', ...tiles));
}

/** @param {Backend[]} backends */
export function showZones(backends) {
  const madeFrom = JSON.stringify(backends.map(({name, zone, state}) => [name, zone, state]));
  if (madeFrom === drawnFrom) return;
  drawnFrom = madeFrom;
  /** @type {Map<string, Backend[]>} */
  const zones = new Map();
  for (const backend of backends) {
    if (!zones.has(backend.zone)) zones.set(backend.zone, []);
    zones.get(backend.zone)?.push(backend);
  }
  const sorted = [...zones].sort(([a], [b]) => a.localeCompare(b, 'en', {numeric: true}));
  part('zones').hidden = backends.length <= fewBackends && zones.size <= 1;
  part('zones').dataset.size = backends.length > 2000 ? 'small' : backends.length > 200 ? 'medium' : 'large';
  part('zones').replaceChildren(...sorted.map(([zone, members]) => zoneItem(zone || (zones.size > 1 ? 'No zone' : ''), members)));
}

part('zones').addEventListener('click', ({target}) => {
  if (!(target instanceof HTMLElement) || target.dataset.name === undefined) return;
  field('filter').value = target.dataset.name;
  field('filter').dispatchEvent(new Event('input'));
});
