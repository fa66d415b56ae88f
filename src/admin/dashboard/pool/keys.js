// Where a pool's keys are: what a change would move, what an outage has moved, and one key's backends.
import {Refused, excuse, newestOnly} from '../api.js';
import {percent} from '../format.js';
import {field, make, onSubmit, part, setChildren, setOptions, setText} from '../page.js';
import {named, resetColours} from './colours.js';
import {drawFlows, totalsBy} from './flows.js';
import {drawRing, markPlace} from './ring.js';

/** @typedef {import('../api.js').Flow} Flow */
/** @typedef {import('../api.js').KeyMap} KeyMap */
/** @typedef {import('../api.js').Pool} Pool */
/** @typedef {{change: string, backend: string, weight: string}} Change */

const mostDrawn = 12;
// The proxy works a what-if out on its control thread, which takes long for a large pool. There it waits to be asked, each time.
const mostUnasked = 64;
const [askForMap, askForKey] = [newestOnly(), newestOnly()];

/** @type {?Pool} */
let pool = null;
let failsOver = true;
/** The user's what-if. @type {?Change} */
let asked = null;
let drawnFrom = '';

/** During an outage, where its keys have gone. Otherwise, the failure that would matter most. @param {Pool} shown @returns {?Change} */
function unaskedChange({backends}) {
  if (backends.length > mostUnasked || backends.length === 0) return null;
  if (backends.some(({state, share, weight, backup}) => state !== 'up' && state !== 'warming' && share === 0 && weight > 0 && !backup)) {
    return {change: 'recover', backend: '', weight: '1'};
  }
  return {change: 'down', backend: backends.reduce((a, b) => b.share > a.share ? b : a).name, weight: '1'};
}

/** @param {Change} change */
function titleOf({change, backend, weight}) {
  return {recover: 'Where the keys have gone', down: `If ${backend} went down`, remove: `If ${backend} were removed`,
    add: `If ${backend} were added`, weight: `If ${backend} had weight ${weight}`}[change] ?? '';
}

/** What moves and what stays. An outage is a recovery read backwards. @param {Change} change @param {KeyMap} map */
function flowsOf({change, backend}, {now, after, shares: settled, flows = [], moved = 0}) {
  const isOutage = change === 'recover';
  const isStranded = !failsOver && (isOutage || change === 'down');
  const shares = new Map(now.backends.map((name, i) => [name, settled[i]]));
  let moving = isOutage ? flows.map(({from, to, share}) => ({from: to, to: from, share})) : flows;
  let unlisted = moved - flows.reduce((sum, {share}) => sum + share, 0);
  if (isStranded) {
    const lost = [...totalsBy(moving, 'from')].filter(([name]) => name !== null && (isOutage ? shares.get(name) === 0 : name === backend));
    moving = lost.map(([from, share]) => ({from, to: null, share: isOutage ? share : shares.get(backend) ?? 0}));
    unlisted = 0;
  }
  const changed = totalsBy(moving, isOutage ? 'to' : 'from');
  const keepers = new Set(after?.owners.map((owner) => after.backends[owner]));
  /** @type {Flow[]} */
  const staying = [...shares].map(([name, share]) => ({from: name, to: name, share: keepers.has(name) ? share - (changed.get(name) ?? 0) : 0}));
  return {moving: moving.filter(({share}) => share > 0), staying: staying.filter(({share}) => share > 0), unlisted: unlisted > 1e-6 ? unlisted : 0, isStranded};
}

/** @param {Pool} shown @param {Change} change @param {KeyMap} map */
function showChange(shown, change, map) {
  const {moving, staying, unlisted, isStranded} = flowsOf(change, map);
  const share = `${map.exact ? '' : 'About '}${percent(moving.reduce((sum, flow) => sum + flow.share, unlisted))} of keys`;
  const isOutage = change.change === 'recover';
  let outcome = isOutage ? `${share} are away from their owners.` : `${share} would move; the weights ask for ${percent(map.minimum ?? 0)}.`;
  if (isStranded) outcome = `${share} ${isOutage ? 'get' : 'would get'} errors, because the pool has no failover.`;
  else if (moving.some(({to}) => to === null)) outcome = `${share} ${isOutage ? 'have' : 'would have'} no backend.`;
  setText(part('flows-title'), titleOf(change));
  setText(part('outcome'), outcome);
  setText(part('left-side'), isOutage ? 'With every backend up' : 'Now');
  setText(part('right-side'), isOutage ? 'Now' : 'Afterwards');
  if (shown.backends.length > mostDrawn) return drawFlows(moving, null, unlisted);
  // Nobody stands where the keys were lost, so that bands do not cross for nothing.
  const names = shown.backends.flatMap(({name}) => moving.some(({from, to}) => from === name && to === null) ? [name, null] : [name]);
  drawFlows([...moving, ...staying], names, unlisted);
}

/** @param {string} text */
function showNoChange(text) {
  setText(part('flows-title'), 'What would a change move?');
  setText(part('outcome'), text);
  drawFlows([], null, 0);
}

async function showPictures() {
  const shown = pool;
  if (!shown) return;
  const change = asked ?? unaskedChange(shown);
  const madeFrom = JSON.stringify([shown.name, asked, shown.backends.length <= mostUnasked && [shown.fingerprint, failsOver, change?.change]]);
  if (madeFrom === drawnFrom) return;
  drawnFrom = madeFrom;
  if (!change) {
    part('ring').hidden = true;
    return showNoChange('Name a backend to see. Nothing is changed.');
  }
  try {
    /** @type {KeyMap | undefined} */
    const map = await askForMap(['pools', shown.name, 'map'], {query: Object.entries(change), seconds: 60});
    if (!map || madeFrom !== drawnFrom) return;
    showChange(shown, change, map);
    part('ring').hidden = map.shape !== 'ring' || shown.backends.length > mostDrawn;
    if (!part('ring').hidden) drawRing(map.now);
  } catch (error) {
    if (!(error instanceof Refused)) drawnFrom = '';
    showNoChange(excuse(error));
  }
}

async function showOrder() {
  const key = field('key').value;
  try {
    /** @type {import('../api.js').Located | undefined} */
    const located = key && pool ? await askForKey(['pools', pool.name, 'locate'], {query: [['key', key]]}) : {order: [], place: null};
    if (!located || key !== field('key').value) return;
    const items = located.order.slice(0, 5).map((name, i) => make('li', '', named(name), make('small', '', i === 0 ? 'serves it' : i === 1 ? 'is next' : '')));
    setChildren(part('order'), items.length > 0 ? items : [make('li', 'quiet', key ? 'No backend can serve it.' : 'Type a key to see its backends, in order.')]);
    markPlace(located.place);
  } catch (error) {
    setChildren(part('order'), [make('li', 'bad', excuse(error))]);
  }
}

/** @param {Pool} next @param {boolean} failover */
export function showKeys(next, failover) {
  const names = next.backends.map(({name}) => name);
  const previous = pool;
  [pool, failsOver] = [next.fingerprint === null ? null : next, failover];
  part('what-if').hidden = part('locate').hidden = !pool;
  if (!pool) return;
  if (next.name !== previous?.name) {
    [asked, drawnFrom] = [null, ''];
    field('subject').value = '';
    resetColours(names);
    showNoChange('');
  }
  if (next.name !== previous?.name || next.fingerprint !== previous.fingerprint) setOptions('names', names);
  showPictures();
  showOrder();
}

part('key').addEventListener('input', showOrder);
part('change').addEventListener('change', () => {
  part('weight').hidden = !['add', 'weight'].includes(field('change').value);
});
onSubmit('change-form', () => {
  asked = {change: field('change').value, backend: field('subject').value, weight: field('weight').value};
  drawnFrom = '';
  showPictures();
});
part('change-form').addEventListener('reset', () => {
  asked = null;
  part('weight').hidden = true;
  showPictures();
});
