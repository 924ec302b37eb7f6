package rtsp

import "time"

const (
	maxChannels     = 256
	maxFeeds        = 64   // upstream sessions of one channel
	maxConnections  = 8192 // further ones get a 503
	maxRefusing     = 256  // of those at one time; yet further ones are closed
	maxSessions     = 8192
	maxFirstRequest = 32 << 10 // bytes; gortsplib limits each line, and their number
	maxTracks       = 16
	maxApprovals    = 1024 // credentials remembered for one channel
	maxEarly        = 4096 // packets that come before the origin's answer to PLAY
	maxUndecided    = 256  // packets that wait to be known as a key frame's or not

	// A chunk ends at the next key frame, or else at this size or length.
	chunkBytes  = 1 << 20
	chunkLength = 2 * time.Second
	leastChunk  = 100 * time.Millisecond // key frames closer than this share a chunk
	slabBytes   = 16 << 10
	packetCost  = 64 // of a packet's record, beyond its bytes
	batchBytes  = 64 << 10
	passBytes   = 4 << 20 // that may wait for a viewer who bypasses the cache
	maxMarks    = 512     // key frames that a viewer is known to have had
	maxLagBars  = 64

	maxOutflows = 4096      // neighbours' connections
	maxMessage  = 128 << 10 // bytes, of one between neighbours
	maxAsked    = 4         // neighbours that are asked for one feed before the origin is
	maxSpliced  = 4         // chunks of one group that a splice compares
	maxRefusals = 256       // by neighbours, remembered for one channel
	maxProofs   = 3         // merges that must show the same bytes; some origins send each session its own
	maxHops     = 15
)

const (
	originTimeout = 10 * time.Second
	writeTimeout  = 10 * time.Second
	idleFactor    = 6
	refusalTime   = 2 * time.Second // for a connection past the limit to ask, and be refused
	leastRetry    = 250 * time.Millisecond
	mostRetry     = 2 * time.Second
	// sendStep is how often a viewer's packets are sent.
	sendStep   = 40 * time.Millisecond
	reportStep = 5 * time.Second
	sweepStep  = time.Second
	// nearby is how far a position may lie outside a window and still be played from it.
	nearby = 2 * time.Second
	// originSlack is how far from the position that we asked for an origin may begin.
	originSlack = 15 * time.Second
	// approvalLife is how long credentials stay good while the origin is unreachable.
	approvalLife = 10 * time.Minute
	channelIdle  = 10 * time.Minute
	feedLinger   = 3 * time.Second
	defaultSlot  = 30 * time.Minute

	// A node that serves a neighbour writes at each beatStep, and is given up after silenceLimit.
	beatStep     = 100 * time.Millisecond
	silenceLimit = 600 * time.Millisecond
	relayStep    = 20 * time.Millisecond
	// relayLead is how far ahead of real time the past is sent, which hides a change of source.
	relayLead = time.Second
	// spliceSlack is how far two nodes' positions for one packet may differ.
	spliceSlack = time.Second
	// mostReplay is the longest step back in an origin's timestamps that is not taken for a restart.
	mostReplay  = 30 * time.Second
	compareStep = time.Minute // between comparisons of our origin with a neighbour's
	mergeStep   = 500 * time.Millisecond
	// refusalLife is how long a neighbour's refusal counts for more than its announcement.
	refusalLife = 2 * time.Second

	// Beyond maxFullScale, and backwards, only key frames are sent, at most one in each trickStep.
	maxFullScale = 2
	maxScale     = 64
	leastScale   = 1.0 / 16
	trickStep    = 100 * time.Millisecond
)
