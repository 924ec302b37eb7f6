// The parts of the admin port's JSON that the page reads.

/**
 * @typedef {{from_seconds: number, to_seconds: number, fraction: number}} Lag
 * @typedef {{bytes: number, share_bytes: number, head_seconds: number, tail_seconds: number,
 *   sliding: boolean, lags?: Lag[] | null}} LagWindow
 * @typedef {{from: string, to: string, state: string}} ShiftWindow
 * @typedef {{kind: string, state: string, cause?: string, failing: boolean, lost: number, continuity_errors: number}} Source
 * @typedef {{id: string, name?: string, protocol: string, live: boolean, viewers: number, requests: number,
 *   hit_ratio: number, window: LagWindow, windows?: ShiftWindow[], source?: Source}} Channel
 * @typedef {{name: string, address: string, self: boolean, distance_seconds: number, avoided: boolean,
 *   bytes_in: number, bytes_out: number}} Member
 * @typedef {{mode_name: string, settled: boolean, refused: number, members: Member[], problems: string[]}} Cluster
 * @typedef {{reason: string, meaning: string, count: number, unit: string, flows?: number}} Uncached
 * @typedef {{name: string, title: string, protocols: Record<string, string>, problems?: {title: string, text: string}[],
 *   uncached?: Uncached[], advice?: {title: string, cause: string, bytes: number}[]}} Front
 * @typedef {{front: string, message: string, setting?: string}} Warning
 * @typedef {{time: number, without_cache: number, with_cache: number}} Sample
 * @typedef {{step_seconds: number, samples: Sample[]}} Uplink
 * @typedef {'10m' | '24h' | '30d'} Span
 */

/**
 * @typedef {object} Status
 * @property {string} [version]
 * @property {string} datapath
 * @property {string} policy
 * @property {number} [uptime_seconds]
 * @property {boolean} pass_through
 * @property {string} [reload_error]
 * @property {string[] | null} [restart_needed]
 * @property {{name: string, state: string}[] | null} [interfaces]
 * @property {string} [stopped]
 * @property {number} bytes_without_cache
 * @property {number} bytes_fetched
 * @property {number} requests
 * @property {number} misses
 * @property {number} hit_ratio
 * @property {number} memory_used
 * @property {number} memory_limit
 * @property {Front[]} fronts
 * @property {Warning[]} warnings
 * @property {Channel[]} channels
 * @property {{memory: number, hit_ratio: number}[] | null} [more_memory]
 * @property {Cluster} [cluster]
 */

export {};
