// Draws keys that change hands: owners before on the left, owners after on the right, and a band between them as wide as
// the share that moves. Keys that stay are grey.
import {counted, percent} from '../format.js';
import {make, part, shape} from '../page.js';
import {colourOf} from './colours.js';

/** @typedef {import('../api.js').Flow} Flow */
/** @typedef {{label: string, colour: string, share: number, top: number, filled: number}} Owner */

const mostApart = 6;
const bandsHeight = 220;
const rowHeight = 22;
const gap = 8;

/** @param {Flow[]} flows @param {'from' | 'to'} end */
export function totalsBy(flows, end) {
  /** @type {Map<?string, number>} */
  const totals = new Map();
  for (const flow of flows) totals.set(flow[end], (totals.get(flow[end]) ?? 0) + flow.share);
  return totals;
}

/**
 * The owners on one side, in the order of `names`. Without `names` only the largest are told apart.
 * @param {Flow[]} flows @param {'from' | 'to'} end @param {?(?string)[]} names @param {number} unlisted
 */
function sideOf(flows, end, names, unlisted) {
  const totals = totalsBy(flows, end);
  const bySize = [...totals].sort((a, b) => b[1] - a[1]).map(([name]) => name);
  const apart = names ? [...new Set([...names, ...bySize])].filter((name) => totals.has(name)) : bySize.slice(0, mostApart);
  /** @type {Map<?string, Owner>} */
  const owners = new Map(apart.map((name) => [name, {label: name ?? 'nobody', colour: name === null ? 'var(--bad)' : colourOf(name), share: 0, top: 0, filled: 0}]));
  const rest = {label: unlisted > 0 ? 'others' : counted(totals.size - apart.length, 'other'), colour: 'var(--faint)', share: 0, top: 0, filled: 0};
  return {owners: [...owners.values(), rest], rest, find: (/** @type {?string} */ name) => owners.get(name) ?? rest};
}

/** Gives each owner its place, and returns the height of them all. @param {Owner[]} owners @param {number} scale */
function stack(owners, scale) {
  let bottom = 0;
  for (const owner of owners.filter(({share}) => share > 0)) {
    const room = Math.max(owner.share * scale, rowHeight);
    owner.top = bottom + (room - owner.share * scale) / 2;
    bottom += room + gap;
  }
  return bottom - gap;
}

/** @param {Owner[]} owners @param {number} scale @param {string} className */
function column(owners, scale, className) {
  return make('ul', className, ...owners.filter(({share}) => share > 0).map(({label, colour, share, top}) => {
    const item = make('li', '', Object.assign(make('span', '', label), {title: label}), make('b', '', percent(share)));
    Object.assign(item.style, {top: `${top}px`, height: `${Math.max(share * scale, 1)}px`, borderColor: colour});
    return item;
  }));
}

/**
 * @param {Flow[]} flows Those from a backend to itself are keys that stay.
 * @param {?(?string)[]} names All the backends, if they are few enough to draw each.
 * @param {number} unlisted The share that moves in flows too small for the proxy to list.
 */
export function drawFlows(flows, names, unlisted) {
  part('sides').hidden = flows.length === 0;
  if (flows.length === 0) return part('flows').replaceChildren();
  const [left, right] = [sideOf(flows, 'from', names, unlisted), sideOf(flows, 'to', names, unlisted)];
  /** @type {{from: Owner, to: Owner, share: number, stays: boolean}[]} */
  const bands = [];
  /** @param {Owner} from @param {Owner} to @param {number} share @param {boolean} stays */
  const add = (from, to, share, stays) => {
    const known = bands.find((band) => band.from === from && band.to === to);
    if (known) known.share += share;
    else bands.push({from, to, share, stays});
    from.share += share;
    to.share += share;
  };
  for (const {from, to, share} of flows) add(left.find(from), right.find(to), share, from === to);
  // Where one backend gives or takes all that is listed, it gives or takes the rest too.
  const [giver, taker] = [left, right].map(({owners, rest}) => owners.length === 2 ? owners[0] : rest);
  if (unlisted > 0) add(giver, taker, unlisted, false);

  const scale = bandsHeight / bands.reduce((sum, {share}) => sum + share, 0);
  const heights = [left, right].map(({owners}) => stack(owners, scale));
  const height = Math.max(...heights);
  [left, right].forEach(({owners}, i) => owners.forEach((owner) => owner.top += (height - heights[i]) / 2));
  bands.sort((a, b) => a.from.top - b.from.top || a.to.top - b.to.top);
  const paths = bands.map(({from, to, share, stays}) => {
    const [a, b, width] = [from.top + from.filled, to.top + to.filled, share * scale];
    from.filled += width;
    to.filled += width;
    const d = `M0,${a}C50,${a} 50,${b} 100,${b}v${width}C50,${b + width} 50,${a + width} 0,${a + width}Z`;
    const path = shape('path', {d, class: stays ? 'stays' : 'moves'}, shape('title', {}, new Text(`${from.label} → ${to.label}: ${percent(share)}`)));
    if (!stays) path.style.fill = to.colour;
    return {path, stays};
  });
  const drawing = shape('svg', {viewBox: `0 0 100 ${height}`, height, preserveAspectRatio: 'none'},
      ...paths.sort((a, b) => Number(b.stays) - Number(a.stays)).map(({path}) => path));
  part('flows').replaceChildren(column(left.owners, scale, 'before'), drawing, column(right.owners, scale, 'after'));
}
