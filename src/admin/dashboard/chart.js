// A figure with its last minutes drawn beside it. Pointing at the drawing reads out that moment.
import {clock, duration, latency, percent, rate, whole} from './format.js';
import {make, setText, shape} from './page.js';

/** @typedef {import('./api.js').Figures} Figures */
/**
 * @typedef {object} Plot
 * @property {string} title
 * @property {string} figure
 * @property {string} [note]
 * @property {(?number)[]} values Oldest first, and null where there is none.
 * @property {(?number)[]} [behind] A second, fainter series.
 * @property {number} step Seconds between values.
 * @property {number} least The least that the top of the chart stands for, so that a trifle looks like one.
 * @property {(value: number) => string} format
 * @property {'plain' | 'quiet' | 'bad' | 'warn'} tone
 */

/** A young proxy's charts begin one minute wide. @param {number} count @param {number} step */
export function spanOf(count, step) {
  return Math.max(count * step, 60);
}

/** Each value is a step, so that one between two gaps shows. @param {(?number)[]} values @param {number} slots @param {number} top */
function outline(values, slots, top) {
  let line = '';
  let area = '';
  values.forEach((value, i) => {
    if (value === null) return;
    const x = slots - values.length + i;
    const y = (100 - value / top * 100).toFixed(1);
    const starts = (values[i - 1] ?? null) === null;
    const ends = (values[i + 1] ?? null) === null;
    const points = `${starts ? `${x},${y} ` : ''}${x + 0.5},${y} ${ends ? `${x + 1},${y} ` : ''}`;
    line += `${starts ? 'M' : ''}${points}`;
    area += `${starts ? `M${x},100 ` : ''}${points}${ends ? `${x + 1},100Z` : ''}`;
  });
  return {line, area};
}

export class Chart {
  #title = make('span', 'chart-title');
  #figure = make('b', 'chart-figure');
  #note = make('small', 'chart-note');
  #area = shape('path', {class: 'area'});
  #line = shape('path', {class: 'line'});
  #behind = shape('path', {class: 'line behind'});
  #cursor = shape('path', {class: 'cursor'});
  #drawing = shape('svg', {preserveAspectRatio: 'none', role: 'img'}, this.#area, this.#behind, this.#line, this.#cursor);
  /** @type {?Plot} */
  #plot = null;
  /** How far along the pointer is, from 0 to 1. @type {?number} */
  #pointer = null;
  element = make('div', 'chart', this.#title, this.#figure, this.#note, this.#drawing);

  constructor() {
    this.#drawing.addEventListener('pointermove', ({clientX}) => {
      const {left, width} = this.#drawing.getBoundingClientRect();
      this.#pointer = (clientX - left) / width;
      this.#label();
    });
    this.#drawing.addEventListener('pointerleave', () => {
      this.#pointer = null;
      this.#label();
    });
  }

  /** @param {Plot} plot */
  show(plot) {
    this.#plot = plot;
    const {title, values, behind = [], step, least, format, tone} = plot;
    const span = spanOf(values.length, step);
    const peak = Math.max(0, ...values.map(Number));
    const top = Math.max(least, peak, ...behind.map(Number));
    const {line, area} = outline(values, span / step, top);
    this.element.dataset.tone = tone;
    this.#drawing.setAttribute('viewBox', `0 0 ${span / step} 100`);
    this.#drawing.setAttribute('aria-label', `${title} in the last ${duration(span)}: at most ${format(peak)}`);
    this.#area.setAttribute('d', area);
    this.#line.setAttribute('d', line);
    this.#behind.setAttribute('d', outline(behind, span / step, top).line);
    setText(this.#title, title);
    this.#label();
  }

  #label() {
    if (!this.#plot) return;
    const {figure, note = '', values, step, format} = this.#plot;
    const slots = spanOf(values.length, step) / step;
    const back = this.#pointer === null ? null : Math.max(Math.floor((1 - this.#pointer) * slots), 0);
    const value = back === null ? null : values[values.length - 1 - back] ?? null;
    setText(this.#figure, back === null ? figure : value === null ? '–' : format(value));
    setText(this.#note, back === null ? note : `at ${clock(Date.now() - back * step * 1000)}`);
    this.#cursor.setAttribute('d', back === null ? '' : `M${slots - back - 0.5},0V100`);
  }
}

/** The rate, errors and latency of a listener or a pool. @param {Figures} figures @param {number} step @returns {Plot[]} */
export function trafficPlots({unit, rate: now, failing_share: failing, median, p99, history}, step) {
  const failures = history.failures.reduce((sum, count) => sum + count, 0);
  const isTimed = unit === 'requests' || unit === 'commands';
  return [
    {title: 'Rate', figure: rate(now), note: unit, step, least: 1, format: rate, tone: 'plain',
      values: history.requests.map((count) => count / step)},
    {title: 'Errors', figure: failing > 0 ? percent(failing) : 'none', note: failures > 0 ? `${whole(failures)} in all` : '', step, least: 0.05,
      format: percent, tone: failing >= 0.01 ? 'bad' : failures > 0 ? 'warn' : 'quiet',
      values: history.failures.map((count, i) => count / Math.max(history.requests[i], count, 1))},
    {title: 'Latency, p99', figure: latency(p99), note: median !== null ? `median ${latency(median)}` : isTimed ? '' : 'not measured', step,
      least: 0.005, format: latency, tone: p99 === null ? 'quiet' : 'plain', values: history.p99, behind: history.median},
  ];
}
