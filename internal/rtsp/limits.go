package rtsp

import (
	"time"

	"slwcache/internal/timeline"
)

const (
	maxIdleChannels = 256  // that nobody watches; the one unused for longest makes way
	maxFeeds        = 64   // upstream sessions of one channel
	maxConnections  = 8192 // further ones get a 503
	maxSessions     = 8192
	maxFirstRequest = 32 << 10 // bytes; gortsplib limits each line, and their number
	maxApprovals    = 1024     // credentials remembered for one channel; the oldest make way
	batchBytes      = 64 << 10
	maxLagBars      = 64

	// What the budget is charged, beside a channel's text.
	channelCost, approvalCost = 2 << 10, 64

	maxAsked    = 4   // peers that are asked for one feed before the origin is
	maxRefusals = 256 // by peers, remembered for one channel
	maxProofs   = 3   // merges that must show the same bytes; some origins send each session its own
	maxHops     = 15
)

const (
	originTimeout = 10 * time.Second
	writeTimeout  = 10 * time.Second
	idleFactor    = 6
	maxPause      = 6 * time.Hour   // without a word, and with its position held
	lastWordTime  = 2 * time.Second // to write to a connection that is closed next
	minRetry      = 250 * time.Millisecond
	maxRetry      = 2 * time.Second
	// sendInterval is how often a viewer's packets are sent.
	sendInterval   = 40 * time.Millisecond
	maxFinish      = 300 * time.Millisecond
	reportInterval = 5 * time.Second
	sweepInterval  = time.Second
	nearby         = timeline.Nearby
	// originSlack is how far from the position that we asked for an origin may begin.
	originSlack = 15 * time.Second
	// approvalLife is how long credentials stay good while the origin is unreachable.
	approvalLife = 10 * time.Minute
	channelIdle  = 10 * time.Minute
	feedLinger   = 3 * time.Second

	relayInterval = 20 * time.Millisecond
	// relayLead is how far ahead of real time the past is sent, which hides a change of source.
	relayLead       = time.Second
	compareInterval = time.Minute // between comparisons of our origin with a peer's
	mergeInterval   = 500 * time.Millisecond
	levelInterval   = 100 * time.Millisecond // between looks at whether we are level with a peer that asks
	// maxSearch is how long a peer may take to fail for another to be asked.
	maxSearch = 100 * time.Millisecond
	// refusalLife is how long a peer's refusal counts for more than its announcement.
	refusalLife = 2 * time.Second
	// A node that has had nothing to send a peer for minQuiet asks whether the origin is still
	// there, and gives it minProbe beyond twice its usual time to answer.
	minQuiet  = 300 * time.Millisecond
	minProbe  = 500 * time.Millisecond
	quietLife = time.Minute // for how long an origin that was only quiet is given longer

	// Beyond maxFullScale, and backwards, only key frames are sent, at most one in each trickInterval.
	maxFullScale  = 2
	maxScale      = 64
	minScale      = 1.0 / 16
	trickInterval = 100 * time.Millisecond
)
