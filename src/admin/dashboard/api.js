// The admin API, and the shapes of its answers.

/**
 * @typedef {{name: string, address: string, weight: number, state: string, reason: string,
 *            share: number, served: number}} Backend
 * @typedef {{progress: number, active: {phase: string}[]}} Moves
 * @typedef {{name: string, algorithm: string, fingerprint: ?number, moves: ?Moves, backends: Backend[]}} Pool
 * @typedef {{backends: string[], owners: number[]}} Cells
 * @typedef {{from: ?string, to: ?string, share: number}} Flow
 * @typedef {{shape: 'ring' | 'table' | 'keys', now: Cells, after?: Cells, moved?: number,
 *            minimum?: number, exact?: boolean, flows?: Flow[]}} KeyMap
 * @typedef {{order: string[], place: ?number}} Located
 * @typedef {{time: string, pool: string, summary: string}} PoolEvent
 * @typedef {{key: string, share: number}} HotKey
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

/** Kept for this tab only. @param {string} token */
export function signIn(token) {
  sessionStorage.setItem('token', token);
}

/**
 * @param {string[]} path Its segments, which may hold any text.
 * @param {{query?: Record<string, string>, method?: string}} [options]
 * @returns {Promise<any>}
 */
export async function call(path, {query, method} = {}) {
  const token = sessionStorage.getItem('token');
  const url = `api/v1/${path.map(encodeURIComponent).join('/')}${query ? `?${new URLSearchParams(query)}` : ''}`;
  const response = await fetch(url, {method, headers: token ? {Authorization: `Bearer ${token}`} : {}});
  const body = await response.json();
  if (!response.ok) throw new Refused(response.status, body.error);
  return body;
}
