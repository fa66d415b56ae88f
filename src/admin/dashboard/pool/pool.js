// The view of one pool.
import {Refused, call} from '../api.js';
import {Chart, spanOf, trafficPlots} from '../chart.js';
import {counted, duration, percent, whole} from '../format.js';
import {keptRows, make, part, poolLink, setChildren, setList, setText} from '../page.js';
import {showBackends} from './backends.js';
import {showKeys} from './keys.js';
import {showZones} from './zones.js';

/** @typedef {import('../api.js').Pool} Pool */
/** @typedef {import('../api.js').PoolRow} PoolRow */

const chartsFor = keptRows('charts', () => new Chart());

/** @param {PoolRow} row @param {Pool} pool @param {number} step */
function showCharts(row, {queued}, step) {
  const {failing, queue_size: size, history} = row;
  const plots = trafficPlots(row, step);
  plots.push({title: 'Backends failing', figure: failing > 0 ? whole(failing) : 'none', values: history.backends_failing, step, least: 1,
    format: whole, tone: failing > 0 ? 'bad' : history.backends_failing.some(Boolean) ? 'warn' : 'quiet'});
  if (size !== null) {
    plots.push({title: 'Queue', figure: whole(queued), note: `of ${whole(size)}`, values: history.queued, step, least: 1, format: whole,
      tone: history.queued.some(Boolean) ? 'plain' : 'quiet'});
  }
  chartsFor(plots.map(({title}) => title)).forEach((chart, i) => chart.show(plots[i]));
}

/** @param {import('../api.js').Move} move */
function moveItem({previous, phase, share, progress, handed_over_in: left, ends_in: remembered}) {
  const keys = [`${percent(share)} of keys`, ...previous === null ? [] : [' from pool ', poolLink(previous)]];
  if (phase === 'remembered') {
    const until = remembered === null ? '' : ` for another ${duration(remembered)}`;
    return make('li', '', ...keys, ' have moved. ', make('span', 'quiet', `Their former owners are remembered${until}.`));
  }
  const doing = phase === 'warming' ? 'are being warmed on their new owners' : 'are changing hands';
  const bar = Object.assign(make('progress'), {value: progress});
  return make('li', '', ...keys, ` ${doing}. `, make('span', 'quiet', `${percent(progress)} handed over${left === null ? '' : `, ${duration(left)} to go`}.`), bar);
}

/** @param {?import('../api.js').Moves} moves */
function showMoves(moves) {
  part('moves-card').hidden = !moves?.active.length;
  if (!moves) return;
  const former = moves.former_backends.map(({name, up}) => up ? name : `${name} (down)`);
  const named = former.slice(0, 8).join(', ') + (former.length > 8 ? ` and ${whole(former.length - 8)} more` : '');
  setChildren(part('moves'), moves.active.map(moveItem));
  setText(part('former'), former.length > 0 ? `Former owners outside the pool: ${named}.` : '');
}

/** @param {PoolRow} row @param {import('../api.js').HotKey[]} keys */
function showHotKeys({finds_hot_keys: isOn}, keys) {
  const items = keys.map(({key, share}) => make('li', 'row apart', make('code', '', key), `${percent(share)} of traffic`));
  setList('hot-keys', items, isOn ? 'No key is hot now.' : 'Hot-key detection is off. The pool’s hot_keys setting turns it on.');
}

/** Returns whether there is such a pool. @param {PoolRow | undefined} row @param {number} step */
export async function refreshPool(row, step) {
  if (!row) return false;
  /** @type {[Pool, import('../api.js').HotKey[]]} */
  let answers;
  try {
    answers = await Promise.all([call(['pools', row.name], {seconds: 20}), row.finds_hot_keys ? call(['pools', row.name, 'hot-keys']) : []]);
  } catch (error) {
    if (error instanceof Refused && error.status === 404) return false;
    throw error;
  }
  const [pool, hotKeys] = answers;
  setText(part('pool-name'), pool.name);
  setText(part('summary'), `${row.algorithm}, ${whole(row.serving)} of ${counted(row.backends, 'backend')} in service${row.failover ? '' : ', no failover'}`);
  setText(part('pool-span'), `Charts show the last ${duration(spanOf(row.history.requests.length, step))}.`);
  showCharts(row, pool, step);
  showMoves(pool.moves);
  showZones(pool.backends);
  showBackends(pool, row.failover);
  showHotKeys(row, hotKeys);
  showKeys(pool, row.failover);
  return true;
}
