// A colour for each backend in the pictures. None is red, which is kept for trouble.
import {make} from '../page.js';

const palette = ['#3d7fe0', '#17a5a0', '#9467e0', '#d9a021', '#d468b0', '#6aa839', '#45b4e6', '#a8794f', '#5a5fc9', '#e08544', '#3f8f6b', '#b596d9'];

/** @type {Map<string, string>} */
let colours = new Map();

/** Hands the colours out in the pool's order. @param {string[]} names */
export function resetColours(names) {
  colours = new Map();
  names.slice(0, palette.length).forEach(colourOf);
}

/** @param {string} name */
export function colourOf(name) {
  const colour = colours.get(name) ?? palette[colours.size % palette.length];
  colours.set(name, colour);
  return colour;
}

/** A backend's name after its colour. @param {string} name */
export function named(name) {
  const swatch = make('span', 'swatch');
  swatch.style.background = colourOf(name);
  return make('span', '', swatch, name);
}
