// The admin API, and the shapes of its answers.

/**
 * @typedef {'ok' | 'warning' | 'critical'} Health
 * @typedef {{severity: string, summary: string, detail: string, pool: ?string, seconds: ?number}} Finding
 * @typedef {{requests: number[], failures: number[], median: (?number)[], p99: (?number)[],
 *            backends_failing: number[], queued: number[]}} Samples
 * @typedef {{name: string, health: Health, unit: string, rate: number, failing_share: number,
 *            median: ?number, p99: ?number, history: Samples}} Figures
 * @typedef {Figures & {protocol: string, listen: string, connections: number, pools: string[]}} ListenerRow
 * @typedef {Figures & {algorithm: string, backends: number, serving: number, failing: number, failover: boolean,
 *                      finds_hot_keys: boolean, queue_size: ?number}} PoolRow
 * @typedef {{health: Health, findings: {count: number, shown: Finding[]}, version: string, step: number,
 *            listeners: {count: number, matching: number, shown: ListenerRow[]},
 *            pools: {count: number, matching: number, shown: PoolRow[]}}} Overview
 *
 * @typedef {{name: string, address: string, weight: number, zone: string, backup: boolean, state: string,
 *            reason: string, share: number, active: number, served: number, failed_attempts: number,
 *            server_errors: number}} Backend
 * @typedef {{previous: ?string, phase: string, share: number, progress: number, handed_over_in: ?number,
 *            ends_in: ?number}} Move
 * @typedef {{active: Move[], former_backends: {name: string, up: boolean}[]}} Moves
 * @typedef {{name: string, fingerprint: ?number, queued: number, moves: ?Moves, backends: Backend[]}} Pool
 * @typedef {{backends: string[], owners: number[]}} Cells
 * @typedef {{from: ?string, to: ?string, share: number}} Flow
 * @typedef {{shape: 'ring' | 'table' | 'keys', now: Cells, shares: number[], after?: Cells, moved?: number,
 *            minimum?: number, exact?: boolean, flows?: Flow[]}} KeyMap
 * @typedef {{order: string[], place: ?number}} Located
 * @typedef {{time: string, pool: string, summary: string, changes: {change: string}[]}} PoolEvent
 * @typedef {{key: string, share: number}} HotKey
 * @typedef {{listener: ?string, route: ?number, pool: ?string, key: ?string, backend: ?string, status: ?number,
 *            why: string[]}} Explanation
 * @typedef {{algorithm: string, algorithms: string[], warms: boolean, grown: boolean,
 *            caches: {name: string, running: boolean}[], hit_rates: number[]}} Demo
 */

export class Refused extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** No answer came, or one that is not Ringway's, as from a gateway in between. */
export class Lost extends Error {}

/** Kept for this tab only, as the bytes that a header carries. @param {string} token */
export function signIn(token) {
  sessionStorage.setItem('token', String.fromCharCode(...new TextEncoder().encode(token)));
}

/**
 * @param {string[]} path Its segments, which may hold any text.
 * @param {{query?: string[][], method?: string, seconds?: number}} [options]
 * @returns {Promise<any>}
 */
export async function call(path, {query = [], method, seconds = 5} = {}) {
  const token = sessionStorage.getItem('token');
  const parameters = query.map((pair) => pair.map(encodeURIComponent).join('=')).join('&');
  const url = `api/v1/${path.map(encodeURIComponent).join('/')}${parameters && '?'}${parameters}`;
  let response, body;
  try {
    response = await fetch(url, {method, headers: token ? {Authorization: `Bearer ${token}`} : {}, signal: AbortSignal.timeout(seconds * 1000)});
    body = await response.json();
  } catch {
    if (response && response.status >= 400 && response.status < 500) throw new Refused(response.status, response.statusText);
    throw new Lost('Ringway does not answer.');
  }
  if (!response.ok) throw new Refused(response.status, body.error);
  return body;
}

/** Why a call failed, for the user. Any other error is a bug, and goes on. @param {unknown} error */
export function excuse(error) {
  if (error instanceof Refused || error instanceof Lost) return error.message;
  throw error;
}

/**
 * Gives a function that asks, and whose answer is undefined if it has been asked again meanwhile. So a slow answer
 * never overwrites a newer one.
 */
export function newestOnly() {
  let latest = 0;
  /** @type {typeof call} */
  return async (path, options) => {
    const mine = ++latest;
    const answer = call(path, options);
    await Promise.allSettled([answer]);
    return mine === latest ? answer : undefined;
  };
}
