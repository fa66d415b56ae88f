// Keeps the page in step with the proxy, and acts on what the user does.
import {Refused, call, signIn} from './api.js';
import {forgetBackends, recordTraffic, showBackends} from './backends.js';
import {showDemo} from './demo.js';
import {drawMap} from './map.js';
import {field, make, named, part, percent, setChildren, setOptions, setText} from './page.js';

/** @typedef {import('./api.js').Pool} Pool */
/** @typedef {import('./api.js').KeyMap} KeyMap */

/** @type {?Pool} */
let pool = null;
/** The what-if that is showing. @type {Record<string, string> | undefined} */
let change;
/** @type {?{madeFrom: string, map: KeyMap}} */
let cached = null;
let mayBeDemo = true;
let queue = Promise.resolve();

/** Runs one thing at a time, so that a slow answer never overwrites a newer one. @param {() => Promise<unknown>} work */
function perform(work) {
  queue = queue.then(work).then(() => {
    part('problem').hidden = true;
  }, (error) => {
    const needsToken = error instanceof Refused && error.status === 401;
    part('token-form').hidden = !needsToken;
    part('problem').hidden = false;
    setText(part('problem'), error instanceof Refused ? error.message : 'Ringway does not answer. What you see may be out of date.');
  });
  return queue;
}

/** @param {string} id @param {HTMLElement[]} items @param {string} otherwise */
function showList(id, items, otherwise) {
  setChildren(part(id), items.length > 0 ? items : [Object.assign(make('li', otherwise), {className: 'quiet'})]);
}

/** @param {Pool} shown @returns {Promise<KeyMap>} */
async function keyMap(shown) {
  const madeFrom = JSON.stringify([shown.name, shown.fingerprint, change]);
  if (cached?.madeFrom === madeFrom) return cached.map;
  try {
    cached = {madeFrom, map: await call(['pools', shown.name, 'map'], {query: change})};
  } catch (error) {
    if (!change || !(error instanceof Refused)) throw error;
    change = undefined;
    const map = await keyMap(shown);
    showVerdict(map, error.message);
    return map;
  }
  showVerdict(cached.map);
  return cached.map;
}

/** @param {KeyMap} map @param {string} [mistake] */
function showVerdict({after, moved = 0, minimum = 0, exact, flows = []}, mistake) {
  const verdict = `${exact ? '' : 'About '}${percent(moved)} of keys would move; the weights ask for ${percent(minimum)}.`;
  setText(part('verdict'), after ? verdict : mistake ?? 'See what a change would move. Nothing is changed.');
  setChildren(part('flows'), flows.map(({from, to, share}) => make('li', named(from), ' → ', named(to), `: ${percent(share)}`)));
}

async function showKeys() {
  const shown = pool;
  part('keys').hidden = part('what-if').hidden = !shown || shown.fingerprint === null;
  if (!shown || shown.fingerprint === null) return;
  const key = field('key').value;
  /** @type {?import('./api.js').Located} */
  const located = key ? await call(['pools', shown.name, 'locate'], {query: {key}}) : null;
  drawMap(await keyMap(shown), located);
  setChildren(part('order'), (located?.order ?? []).slice(0, 8).map((name) => make('li', named(name))));
}

/** @param {Pool} shown */
async function showHistory(shown) {
  /** @type {[import('./api.js').PoolEvent[], import('./api.js').HotKey[]]} */
  const [events, hotKeys] = await Promise.all([call(['events']), call(['pools', shown.name, 'hot-keys'])]);
  showList('events', events.filter((event) => event.pool === shown.name).slice(0, 8)
      .map(({time, summary}) => make('li', make('time', new Date(time).toLocaleTimeString()), summary)), 'None since the start.');
  showList('hot-keys', hotKeys.map(({key, share}) => make('li', `${key}: ${percent(share)} of traffic`)), 'None.');
}

async function refreshDemo() {
  try {
    showDemo(await call(['demo']));
  } catch (error) {
    if (!(error instanceof Refused) || error.status !== 404) throw error;
    mayBeDemo = false;
  }
}

async function refresh() {
  /** @type {string[]} */
  const names = await call(['pool-names']);
  const chosen = names.find((name) => name === field('pool').value) ?? names[0];
  setOptions('pool', names);
  /** @type {?Pool} */
  const next = chosen === undefined ? null : await call(['pools', chosen]);
  if (next?.name !== pool?.name) {
    forgetBackends();
    change = undefined;
  }
  pool = next;
  part('token-form').hidden = true;
  part('content').hidden = !pool;
  if (!next) return setText(part('summary'), 'There are no pools.');

  field('pool').value = next.name;
  const serving = next.backends.filter(({state}) => state === 'up' || state === 'warming').length;
  const moving = next.moves?.active.some(({phase}) => phase !== 'remembered') ? `; keys are changing hands, ${percent(next.moves.progress)} so far` : '';
  setText(part('summary'), `${next.algorithm}, ${serving} of ${next.backends.length} backends in service${moving}`);
  recordTraffic(next.backends);
  showBackends(next.backends);
  setOptions('names', next.backends.map(({name}) => name));
  await Promise.all([showKeys(), showHistory(next), mayBeDemo && refreshDemo()]);
}

/** @param {string[]} path */
function post(path) {
  perform(() => call(path, {method: 'POST'}).then(refresh, (error) => alert(error.message)));
}

/** @param {string} id @param {(button: HTMLButtonElement) => void} act */
function onButton(id, act) {
  part(id).addEventListener('click', ({target}) => target instanceof HTMLButtonElement && act(target));
}

onButton('backends', ({value: name, textContent}) => {
  const draining = textContent === 'Drain';
  const share = percent(pool?.backends.find((backend) => backend.name === name)?.share ?? 0);
  const question = draining ? `Drain ${name}? Its ${share} of the keys move to other backends.` : `Enable ${name}? Its keys move back to it.`;
  if (pool && confirm(question)) post(['pools', pool.name, 'backends', name, draining ? 'drain' : 'enable']);
});
onButton('caches', ({value}) => post(['demo', ...value.split('/')]));
part('algorithm').addEventListener('change', () => post(['demo', 'algorithm', field('algorithm').value]));
part('resize').addEventListener('click', () => post(['demo', field('resize').value]));
part('warms').addEventListener('change', () => post(['demo', 'warm', field('warms').checked ? 'on' : 'off']));
part('pool').addEventListener('change', () => perform(refresh));
part('key').addEventListener('input', () => perform(showKeys));
part('filter').addEventListener('input', () => showBackends(pool?.backends ?? []));
part('change').addEventListener('change', () => {
  part('weight').hidden = !['add', 'weight'].includes(field('change').value);
});
part('change-form').addEventListener('submit', (event) => {
  event.preventDefault();
  change = {change: field('change').value, backend: field('subject').value, weight: field('weight').value};
  perform(showKeys);
});
part('change-form').addEventListener('reset', () => {
  change = undefined;
  part('weight').hidden = true;
  perform(showKeys);
});
part('token-form').addEventListener('submit', (event) => {
  event.preventDefault();
  signIn(field('token').value);
  perform(refresh);
});

async function keepFresh() {
  if (!document.hidden) await perform(refresh);
  setTimeout(keepFresh, 1000);
}
keepFresh();
