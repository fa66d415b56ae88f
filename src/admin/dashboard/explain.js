// The explain box: where a request would go now, and why. The request is not sent.
import {excuse, newestOnly} from './api.js';
import {clock} from './format.js';
import {field, make, onSubmit, part, poolLink, setChildren, setText} from './page.js';

const ask = newestOnly();

function question() {
  const given = ['url', 'method', 'client', 'listener'].map((name) => [name, field(name).value.trim()]);
  const headers = field('headers').value.split('\n').map((line) => ['header', line.trim()]);
  return [...given, ...headers, ['body', field('body').value]].filter(([, value]) => value !== '');
}

/** @param {import('./api.js').Explanation} explanation */
function stepsOf({listener, route, pool, key, backend, status}) {
  const steps = {Listener: listener, Route: route && String(route), Pool: pool && poolLink(pool), Key: key, Backend: backend,
    'Ringway answers': status && String(status)};
  return Object.entries(steps).flatMap(([name, value]) => value ? [make('li', '', make('small', '', name), make('b', '', value))] : []);
}

/** @param {HTMLElement[]} steps @param {string[]} why @param {string} mistake */
function show(steps, why, mistake) {
  setChildren(part('steps'), steps);
  setChildren(part('why'), why.map((sentence) => make('li', '', sentence)));
  setText(part('explained-at'), mistake ? '' : `As of ${clock(Date.now())}. No request was sent.`);
  setText(part('explain-mistake'), mistake);
}

onSubmit('explain-form', async () => {
  try {
    /** @type {import('./api.js').Explanation | undefined} */
    const explanation = await ask(['explain'], {query: question()});
    if (explanation) show(stepsOf(explanation), explanation.why, '');
  } catch (error) {
    show([], [], excuse(error));
  }
});
