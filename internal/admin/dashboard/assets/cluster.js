// The gateways that share this cache.
import { banner, byId, html, show } from './dom.js';
import { plural, short, volume } from './format.js';

/** @param {import('./types.js').Member} m */
function member(m) {
  const [kind, state] = m.self ? ['', 'This gateway'] : m.avoided ? ['warn', 'Avoided after a failure'] : ['good', 'Connected'];
  return html('li', {},
    html('div', { class: 'heading' }, html('span', { class: 'name' }, m.name), html('span', { class: `pill ${kind}` }, state)),
    html('small', {}, m.self ? m.address : `${m.address} · ${short(1000 * m.distance_seconds)} ms away`),
    html('small', {}, m.self ? '' : `${volume(m.bytes_in)} received from it, ${volume(m.bytes_out)} sent to it`));
}

/** @param {import('./types.js').Cluster | undefined} cluster */
export function showCluster(cluster) {
  byId('cluster-card').hidden = !cluster;
  if (!cluster) return;
  const lead = [
    cluster.members.length > 1 ? `${plural(cluster.members.length, 'gateway')} act as one cache, in ${cluster.mode_name} mode.` : 'No other gateway is connected.',
    cluster.settled ? '' : 'The shares of the work are still being agreed.',
    cluster.refused ? `Turned away: ${plural(cluster.refused, 'attempt')} without the cluster’s key.` : '',
  ];
  show(byId('cluster'),
    html('p', { class: 'soft' }, lead.join(' ')),
    ...cluster.problems.map((text) => banner('warn', 'Problem:', text)),
    html('ul', { class: 'members' }, ...cluster.members.map(member)));
}
