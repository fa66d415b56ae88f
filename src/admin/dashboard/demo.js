// The controls that exist only under `ringway demo`.
import {field, make, part, percent, setOptions, setText} from './page.js';

/** @param {import('./api.js').Demo} demo */
export function showDemo({algorithm, algorithms, warms, grown, caches, hit_rates: rates}) {
  part('demo').hidden = false;
  setText(part('hit-rate'), rates.length > 0 ? percent(rates[rates.length - 1]) : '…');
  const step = 90 / Math.max(rates.length - 1, 20);
  part('hit-line').setAttribute('points', rates.map((rate, i) => `${i * step},${100 - rate * 100}`).join(' '));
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
  });
}
