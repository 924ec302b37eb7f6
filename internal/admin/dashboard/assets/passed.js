// What went through uncached, in plain words.
import { byId, html, show } from './dom.js';
import { plural, volume } from './format.js';

const MAX_TOKENS = 5;

const P2P_REASONS = new Map(Object.entries({
  handshake_missed: 'Began before the cache did, or one direction takes another path',
  flow_limit: 'More connections than the cache can follow',
  swarm_limit: 'More channels than the cache can follow',
  malformed: 'Damaged or unreadable packets',
  wide_request: 'Asked for too many pieces at once',
  replies_ignored: 'The player ignored the cache’s replies',
  forging_peer: 'The peer sent forged video',
  unknown_option: 'Uses an option that is not in the standard',
  version: 'Uses another version of the protocol',
  integrity_method: 'The cache has no way to verify the video',
  signature_algorithm: 'Signed in a way that the cache cannot check',
  hash_function: 'Uses a checksum that the cache does not know',
  addressing: 'Numbers its pieces in a way that the cache does not support',
  chunk_size: 'Its pieces are too large, too small or of varying size',
  no_cancel: 'The player or its peer cannot withdraw a request',
  bad_swarm_id: 'The channel has no valid identity',
  option_mismatch: 'The player and its peer disagree on their settings',
  left_alone: 'From a network that the cache is set to leave alone',
}));

const WEB_REASONS = new Map(Object.entries({
  not_video: 'Not video: pages, pictures and other files',
  method: 'Not a download, such as an upload or a form',
  credentials: 'Personal: sent with a login or a cookie',
  key: 'Decryption keys, which are never stored',
  range: 'Asked for an unusual part of a file',
  not_shareable: 'The video’s server does not allow sharing it',
  status: 'The video’s server answered with an error or a redirect',
  too_large: 'Too large to keep',
  table_full: 'More streams than the cache can follow',
  pass_through: 'Pass-through was on',
  left_alone: 'From a network that the cache is set to leave alone',
}));

/** @param {string} words @param {string} detail @param {string} amount */
const item = (words, detail, amount) => html('li', {}, html('span', {}, words, html('small', {}, detail)), html('b', {}, amount));

/** @param {import('./types.js').Status} status */
export function showPassed(status) {
  const items = [
    ...Object.entries(status.passed ?? {}).filter(([, n]) => n.flows + n.datagrams > 0)
      .sort(([, a], [, b]) => b.datagrams - a.datagrams)
      .map(([key, n]) => item(P2P_REASONS.get(key) ?? key, `Peer-to-peer · ${key}${n.flows ? ` · ${plural(n.flows, 'connection')}` : ''}`, plural(n.datagrams, 'packet'))),
    ...Object.entries(status.http?.passed ?? {}).filter(([, n]) => n > 0)
      .sort(([, a], [, b]) => b - a)
      .map(([key, n]) => item(WEB_REASONS.get(key) ?? key, `Web · ${key}`, plural(n, 'request'))),
    ...(status.http?.tokens ?? []).slice(0, MAX_TOKENS)
      .map((t) => item('The same video was fetched again under another address', `Web · ${t.host} varies the parameter “${t.name}”`, volume(t.bytes))),
  ];
  const lead = items.length ? 'This traffic crossed the uplink with no saving.'
    : status.misses ? 'All the video so far was of a kind that can be cached.' : 'Nothing so far.';
  if (status.misses) {
    items.push(item('Not answered from memory', 'The first for a piece, outside the window, or in pass-through · misses', plural(status.misses, 'request')));
  }
  show(byId('passed'),
    html('p', { class: 'soft' }, lead),
    html('ul', { class: 'reasons' }, ...items),
    html('small', {}, 'Encrypted traffic that only crosses the gateway cannot be cached, and is not counted.'));
}
