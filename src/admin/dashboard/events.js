// The latest changes of membership, of one pool or of all.
import {clock} from './format.js';
import {make, poolLink, setList} from './page.js';

const mostEvents = 6;

/** @param {import('./api.js').PoolEvent[]} events @param {?string} only */
export function showEvents(events, only) {
  const items = events.filter(({pool}) => only === null || pool === only).slice(0, mostEvents).map(({time, pool, summary, changes}) => {
    const isBad = changes.some(({change}) => change === 'down' || change === 'ejected');
    return make('li', isBad ? 'bad' : '', make('time', '', clock(time)), make('span', '', ...only === null ? [poolLink(pool), ': '] : [], summary));
  });
  setList('events', items, 'None lately.');
}
