package redirect

import "time"

// Every table's limit. Whatever does not fit passes uncached.
const (
	defaultMaxFlows  = 16384
	defaultMaxSwarms = 256
	maxOpenings      = 4096    // unanswered handshakes, in each of two generations
	maxOpeningBytes  = 1200    // of one of those
	maxStrays        = 8192    // uncached flows remembered, likewise
	maxFetches       = 32768   // pieces on their way
	maxWaiters       = 262144  // requests that wait for them
	maxAsked         = 256     // pieces looked up for one datagram
	maxSpans         = 16      // runs of 64 pieces in each of a flow's three lists
	poolBytes        = 8 << 20 // verified hashes and roots of all swarms
	maxStrikes       = 3       // runs of replies that a viewer ignores, before we stop answering it
)

// The limits of a cluster.
const (
	maxRemotes     = 64        // neighbours that share one swarm
	maxRemoteSpans = 256       // runs of 64 pieces that one of them fetches or waits for
	maxWitnessed   = 256       // groups whose roots can prove kinship
	maxLines       = 128       // neighbours that we send to
	maxFrame       = 1<<16 - 1 // bytes
	maxPending     = 1 << 20   // bytes that wait for one neighbour; further frames are lost

	keepersAhead    = 64 // groups whose keepers we seek kinship with, which covers any k up to that
	fileGroupHeight = 5  // a file has no signed groups, so it is shared out in runs of 32 pieces

	pingStep         = 100 * time.Millisecond
	neighbourSilence = 400 * time.Millisecond // then its pieces are asked upstream
	remoteIdle       = time.Minute
	lineTimeout      = 2 * time.Second // to connect, and for each write
	lineIdle         = time.Minute
)

// The limits of a rehearsal.
const (
	maxEarly      = 8192 // captured pieces kept back while the engine holds their requests
	maxRoleSpans  = 128  // runs of 64 pieces in each of a role's lists; the oldest gives way
	rehearsalTick = 10 * time.Millisecond
)

const (
	waitLimit   = time.Second // for another viewer's fetch
	resendAfter = 200 * time.Millisecond
	maxResends  = 2 // then the request goes upstream after all
	timerStep   = 40 * time.Millisecond
	sweepStep   = 5 * time.Second
	openingLife = 5 * time.Second
	flowIdle    = 3 * time.Minute // RFC 7574, section 3.12
	swarmIdle   = time.Minute     // a live swarm with no flow
	// A live swarm that has brought no new piece for this long is dropped as
	// soon as a doubted peer delivers, or as soon as a flow opens.
	stalledLimit = 5 * time.Second
	quietLimit   = 30 * time.Second
)

// A swarm may have 2500 signatures checked each second (an eighth as many with
// P-384), which is about a quarter of a core. A peer may send 10 forgeries a second.
const (
	signingCost  = time.Second / 2500
	signingBurst = 8000 * signingCost
	forgeryCost  = time.Second / 10
	forgeryBurst = 128 * forgeryCost
)

const (
	ethernetMTU    = 1500
	ipv4UDPHeaders = 28
	ipv6UDPHeaders = 48
	// safePayload crosses any IPv6 path unfragmented.
	safePayload = 1280 - ipv6UDPHeaders
)

// Why a flow or a datagram passed uncached, besides the reasons for refusing a handshake.
const (
	handshakeMissed = "handshake_missed"
	flowLimit       = "flow_limit"
	swarmLimit      = "swarm_limit"
	malformed       = "malformed"
	wideRequest     = "wide_request"
	repliesIgnored  = "replies_ignored"
	leftAlone       = "left_alone"
	forgingPeer     = "forging_peer"
)
