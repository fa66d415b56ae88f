// The answer to "is anything wrong?", at the top of every view and in the browser's tab.
import {clock, counted, duration, whole} from './format.js';
import {make, part, poolLink, setChildren, setText} from './page.js';

/** @typedef {import('./api.js').Finding} Finding */
/** @typedef {import('./api.js').Overview} Overview */

const findingsInSight = 4;
const colours = {ok: '#1a9a5c', warning: '#e09a10', critical: '#d92d20', unknown: '#7a8499'};

/** When the page last heard from the proxy. @type {?number} */
let heardAt = null;

/** @param {keyof colours} health @param {Element} headline @param {string} detail */
function show(health, headline, detail) {
  if (document.body.dataset.health !== health) {
    const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><circle cx="8" cy="8" r="5.5" fill="none" stroke="${colours[health]}" stroke-width="4"/></svg>`;
    part('icon').setAttribute('href', `data:image/svg+xml,${encodeURIComponent(dot)}`);
    document.body.dataset.health = health;
  }
  document.title = health === 'ok' ? 'Ringway' : `${headline.textContent} – Ringway`;
  setChildren(part('headline'), [headline]);
  setText(part('detail'), detail);
}

/** @param {Finding} finding */
function summaryOf({summary, pool}) {
  return pool === null ? make('span', '', summary) : poolLink(pool, summary);
}

/** The proxy remembers five minutes. @param {Finding} finding */
function detailOf({detail, seconds}) {
  const lasted = seconds === null ? '' : `for ${seconds >= 300 ? 'over ' : ''}${duration(seconds)}`;
  return [detail, lasted].filter(Boolean).join(' · ');
}

/** @param {Overview} overview */
function allClear({listeners, pools, step}) {
  const rows = [...listeners.shown, ...pools.shown];
  const quietFor = Math.min(...rows.map(({history}) => [...history.failures].reverse().findIndex(Boolean)).filter((ticks) => ticks >= 0));
  const recent = Number.isFinite(quietFor) ? ` The last error was ${duration((quietFor + 1) * step)} ago.` : '';
  return `${counted(listeners.count, 'listener')} and ${counted(pools.count, 'pool')}, with no backend failing.${recent}`;
}

/** @param {Finding[]} inSight @param {Finding[]} folded @param {number} unlisted */
function showOthers(inSight, folded, unlisted) {
  /** @param {Finding} finding */
  const item = (finding) => make('li', finding.severity, summaryOf(finding), ' ', make('span', 'quiet', detailOf(finding)));
  setChildren(part('findings'), inSight.map(item));
  setChildren(part('folded'), [...folded.map(item), ...unlisted > 0 ? [make('li', 'quiet', `and ${whole(unlisted)} more`)] : []]);
  setText(part('fold-label'), `${whole(folded.length + unlisted)} more`);
  part('fold').hidden = folded.length + unlisted === 0;
}

/** @param {Overview} overview @param {?string} pool In a pool's view, what concerns the others is folded away. */
export function showVerdict(overview, pool) {
  const {health, findings: {count, shown}, version} = overview;
  heardAt = Date.now();
  setText(part('status'), `Live · version ${version}`);
  if (health === 'ok') show(health, make('span', '', 'All is well'), allClear(overview));
  else show(health, summaryOf(shown[0]), detailOf(shown[0]));
  const others = shown.slice(health === 'ok' ? 0 : 1);
  const inSight = others.filter((finding) => pool === null || finding.pool === pool).slice(0, findingsInSight);
  showOthers(inSight, others.filter((finding) => !inSight.includes(finding)), count - shown.length);
}

/** The page cannot tell how the proxy is. @param {string} headline @param {string} detail */
export function showNoVerdict(headline, detail) {
  setText(part('status'), 'Not live');
  showOthers([], [], 0);
  show('unknown', make('span', '', headline), heardAt === null ? detail : `${detail} What you see below is from ${clock(heardAt)}.`);
}
