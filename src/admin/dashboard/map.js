// Draws the key space. In a what-if, the keys that stay fade and those that move take their new colour.
import {colourOf, part, percent, setText} from './page.js';

/** @typedef {import('./api.js').KeyMap} KeyMap */
/** @typedef {{colour: string, faded: boolean}} Cell */

const captions = {
  ring: 'The hash ring. A key belongs to the arc that it falls on.',
  table: 'The look-up table, a square for each of 4,096 evenly spaced slots.',
  keys: '4,096 sample keys, a square each. This algorithm has no table to draw.',
};

/** @param {KeyMap} map @returns {Cell[]} */
function cellsOf({now, after}) {
  now.backends.forEach(colourOf);
  return now.owners.map((owner, i) => {
    const from = now.backends[owner] ?? null;
    const to = after ? after.backends[after.owners[i]] ?? null : from;
    return {colour: colourOf(to), faded: after !== undefined && to === from};
  });
}

/** @param {CanvasRenderingContext2D} pen @param {Cell[]} cells @param {?number} place @param {string} label */
function drawRing(pen, cells, place, label) {
  const middle = pen.canvas.width / 2;
  /** @param {number} fraction */
  const angle = (fraction) => (fraction - 0.25) * 2 * Math.PI;
  pen.lineWidth = middle * 0.26;
  for (let start = 0, end = 1; start < cells.length; start = end++) {
    const {colour, faded} = cells[start];
    while (cells[end]?.colour === colour && cells[end].faded === faded) end++;
    pen.globalAlpha = faded ? 0.13 : 1;
    pen.strokeStyle = colour;
    pen.beginPath();
    pen.arc(middle, middle, middle * 0.8, angle(start / cells.length), angle((end + 0.4) / cells.length));
    pen.stroke();
  }
  pen.globalAlpha = 1;
  pen.fillStyle = getComputedStyle(pen.canvas).color;
  pen.font = '600 44px system-ui, sans-serif';
  pen.textAlign = 'center';
  pen.fillText(label, middle, middle + 14, middle * 1.05);
  if (place === null) return;
  pen.translate(middle, middle);
  pen.rotate(angle(place));
  pen.fillRect(middle * 0.6, -2, middle * 0.39, 4);
  pen.beginPath();
  pen.arc(middle * 0.6, 0, 12, 0, 2 * Math.PI);
  pen.fill();
  pen.resetTransform();
}

/** @param {CanvasRenderingContext2D} pen @param {Cell[]} cells @param {?number} place */
function drawMosaic(pen, cells, place) {
  const side = Math.sqrt(cells.length);
  const size = pen.canvas.width / side;
  cells.forEach(({colour, faded}, i) => {
    pen.globalAlpha = faded ? 0.13 : 1;
    pen.fillStyle = colour;
    pen.fillRect(i % side * size, Math.floor(i / side) * size, size - 1, size - 1);
  });
  pen.globalAlpha = 1;
  if (place === null) return;
  const i = Math.floor(place * cells.length);
  pen.lineWidth = 6;
  pen.strokeStyle = getComputedStyle(pen.canvas).color;
  pen.strokeRect((i % side - 1) * size, (Math.floor(i / side) - 1) * size, 3 * size, 3 * size);
}

/** @param {KeyMap} map @param {?import('./api.js').Located} key */
export function drawMap(map, key) {
  const canvas = /** @type {HTMLCanvasElement} */ (part('map'));
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext('2d'));
  const place = key?.place ?? null;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  if (map.shape === 'ring') {
    drawRing(pen, cellsOf(map), place, map.after ? `${percent(map.moved ?? 0)} would move` : key?.order[0] ?? '');
  } else {
    drawMosaic(pen, cellsOf(map), place);
  }
  setText(part('map-caption'), captions[map.shape] + (map.after ? ' Bright keys would move, to the backend of their colour.' : ''));
}
