// Numbers as an operator reads them.

const compact = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});

/** @param {number} fraction */
export function percent(fraction) {
  if (fraction > 0 && fraction < 0.00005) return '<0.01%';
  return `${(fraction * 100).toFixed(fraction > 0 && fraction < 0.01 ? 2 : 1)}%`;
}

/** @param {number} number */
export function whole(number) {
  return number.toLocaleString('en');
}

/** "1 pool", "1,000 pools". @param {number} number @param {string} noun */
export function counted(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? '' : 's'}`;
}

/** @param {number} perSecond */
export function rate(perSecond) {
  return `${compact.format(Number(perSecond.toFixed(perSecond < 1 ? 2 : 1)))}/s`;
}

/** The proxy's histogram tells nothing apart under half a millisecond. @param {?number} seconds */
export function latency(seconds) {
  if (seconds === null) return '–';
  if (seconds <= 0.0005) return '<0.5 ms';
  return seconds < 0.9995 ? `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms` : `${seconds.toFixed(1)} s`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** With the date, if that is not today's. @param {string | number} time */
export function clock(time) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? '' : `${date.toLocaleDateString([], {month: 'short', day: 'numeric'})} `;
  return day + date.toLocaleTimeString([], {hourCycle: 'h23'});
}
