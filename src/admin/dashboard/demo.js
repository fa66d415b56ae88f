// The controls that exist only under `ringway demo`.
import {Refused, call} from './api.js';
import {Chart} from './chart.js';
import {percent} from './format.js';
import {field, make, onButton, part, setOptions, setText} from './page.js';

const hitRate = new Chart();
let mayBeDemo = true;

/** @param {import('./api.js').Demo} demo */
function showDemo({algorithm, algorithms, warms, grown, caches, hit_rates: rates}) {
  part('demo').hidden = false;
  hitRate.show({title: 'Cache hit rate', figure: percent(rates.at(-1) ?? 0), values: rates, step: 1, least: 1, format: percent, tone: 'plain'});
  setOptions('algorithm', algorithms);
  if (document.activeElement !== part('algorithm')) field('algorithm').value = algorithm;
  field('warms').checked = warms;
  setText(part('resize'), grown ? 'Remove cache-6' : 'Add a cache');
  field('resize').value = grown ? 'remove' : 'add';
  while (part('caches').children.length > caches.length) part('caches').lastElementChild?.remove();
  caches.forEach(({name, running}, i) => {
    const button = part('caches').children[i] ?? part('caches').appendChild(make('button'));
    setText(button, `${running ? 'Stop' : 'Start'} ${name}`);
    button.setAttribute('value', `${running ? 'stop' : 'start'}/${name}`);
    button.classList.toggle('primary', !running);
  });
}

export async function refreshDemo() {
  try {
    if (mayBeDemo) showDemo(await call(['demo']));
  } catch (error) {
    if (!(error instanceof Refused) || error.status !== 404) throw error;
    mayBeDemo = false;
  }
}

/** @param {(path: string[]) => void} post */
export function setUpDemo(post) {
  part('hit-rate').append(hitRate.element);
  onButton('caches', ({value}) => post(['demo', ...value.split('/')]));
  part('algorithm').addEventListener('change', () => post(['demo', 'algorithm', field('algorithm').value]));
  part('resize').addEventListener('click', () => post(['demo', field('resize').value]));
  part('warms').addEventListener('change', () => post(['demo', 'warm', field('warms').checked ? 'on' : 'off']));
}
