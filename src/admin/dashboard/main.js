// Keeps the view that the address names in step with the proxy.
import {Lost, Refused, call, excuse, signIn} from './api.js';
import {refreshDemo, setUpDemo} from './demo.js';
import {showEvents} from './events.js';
import './explain.js';
import {showOverview} from './overview.js';
import {field, onSubmit, part, setText} from './page.js';
import {setUpBackends} from './pool/backends.js';
import {refreshPool} from './pool/pool.js';
import {showNoVerdict, showVerdict} from './verdict.js';

/** The refresh under way. @type {?Promise<void>} */
let running = null;
let isOutdated = false;

/** Null for the overview. */
function chosenPool() {
  try {
    return location.hash.startsWith('#/pool/') ? decodeURIComponent(location.hash.slice('#/pool/'.length)) : null;
  } catch {
    return null;
  }
}

async function update() {
  const pool = chosenPool();
  /** @type {[import('./api.js').Overview, import('./api.js').PoolEvent[], void]} */
  const [overview, events] = await Promise.all([
    call(['overview'], {query: [pool === null ? ['filter', field('find').value] : ['pool', pool]]}), call(['events']), refreshDemo()]);
  showVerdict(overview, pool);
  const hasPool = pool !== null && await refreshPool(overview.pools.shown[0], overview.step);
  if (pool === null) showOverview(overview);
  showEvents(events, pool);
  setText(part('crumb'), pool ?? '');
  part('token-form').hidden = true;
  part('content').hidden = false;
  part('overview').hidden = pool !== null;
  part('pool').hidden = !hasPool;
  part('no-pool').hidden = pool === null || hasPool;
}

/** @param {unknown} error */
function showFailure(error) {
  const needsToken = error instanceof Refused && error.status === 401;
  part('token-form').hidden = !needsToken;
  if (error instanceof Lost) showNoVerdict('This page has lost the proxy', `${error.message} The page keeps trying.`);
  else if (needsToken) showNoVerdict('Sign in', sessionStorage.getItem('token') ? 'Ringway does not accept that token.' : 'Ringway asks for its admin token.');
  else showNoVerdict('This page cannot read the proxy', error instanceof Error ? error.message : '');
}

/** One at a time, so that a slow answer never overwrites a newer one. */
function refresh() {
  isOutdated = true;
  running ??= (async () => {
    while (isOutdated) {
      isOutdated = false;
      await update().catch(showFailure);
    }
    running = null;
  })();
  return running;
}

/** @param {string[]} path */
function post(path) {
  call(path, {method: 'POST', seconds: 30}).then(refresh, (error) => alert(excuse(error)));
}

// A page that is costly to answer asks less often. So does a hidden one, whose tab still shows the verdict.
async function keepFresh() {
  const started = performance.now();
  await refresh();
  const rest = Math.min(Math.max((performance.now() - started) * 5, 1000), 3000);
  setTimeout(keepFresh, document.hidden ? 10_000 : rest);
}

setUpDemo(post);
setUpBackends(post);
onSubmit('token-form', () => {
  signIn(field('token').value);
  refresh();
});
part('find').addEventListener('input', refresh);
document.addEventListener('visibilitychange', refresh);
addEventListener('hashchange', () => refresh().then(() => scrollTo(0, 0)));
keepFresh();
