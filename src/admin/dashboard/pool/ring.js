// Draws the hash ring, with a key's place on it.
import {part, shape} from '../page.js';
import {colourOf} from './colours.js';

/** @param {number} fraction @param {number} radius */
function pointAt(fraction, radius) {
  return [Math.sin(fraction * 2 * Math.PI) * radius, -Math.cos(fraction * 2 * Math.PI) * radius].map((value) => value.toFixed(2)).join(',');
}

/** @param {import('../api.js').Cells} cells */
export function drawRing({backends, owners}) {
  const arcs = backends.map(() => '');
  // No arc is longer than a quarter, because SVG cannot tell a whole circle from a point.
  for (let start = 0, end = 1; start < owners.length; start = end++) {
    while (owners[end] === owners[start] && end - start < owners.length / 4) end++;
    if (owners[start] >= 0) arcs[owners[start]] += `M${pointAt(start / owners.length, 80)}A80,80 0 0 1 ${pointAt(end / owners.length, 80)}`;
  }
  part('arcs').replaceChildren(...arcs.map((d, i) => shape('path', {d, stroke: colourOf(backends[i])})));
}

/** @param {?number} place */
export function markPlace(place) {
  part('needle').setAttribute('d', place === null ? '' : `M${pointAt(place, 52)}L${pointAt(place, 97)}`);
}
