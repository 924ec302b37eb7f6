package web

import (
	"time"

	"slwcache/internal/web/server"
)

// Every table's limit. Whatever does not fit passes uncached.
const (
	maxStreams      = 1024    // renditions; the least used makes way
	maxTitles       = 1024    // likewise
	maxEntries      = 1 << 16 // segments held, under way or lately asked for
	maxListings     = 1 << 16 // URLs from manifests, in each of two generations
	maxMatchers     = 64      // DASH templates in one folder
	maxDepth        = 8       // folders below a template's
	maxViewers      = 4096    // counted for one stream
	maxTokenPaths   = 4096
	maxTokens       = 64
	maxHeaderBytes  = server.MaxHeaderBytes
	maxKeyBytes     = 2048
	maxInitBytes    = 1 << 20
	maxBuffering    = 32 << 20 // of manifests being read at one time
	maxObjectBytes  = 256 << 20
	leastTokenBytes = 8 // a shorter value may be in a manifest by chance
	maxAttempts     = 3 // of one request to share a fetch

	maxCues     = 1 << 14 // segments in one stream's history
	maxAllCues  = 1 << 17 // and in all
	maxRecorded = 16      // segments fetched ahead for one reload of a shifted playlist
	leastListed = 3       // target durations in a shifted playlist
	idLength    = 16      // of a history's id

	maxAskBytes   = 4 * maxHeaderBytes // of a neighbour's request
	maxFrameBytes = 4 * maxHeaderBytes // of one frame of its answer
	maxWindows    = 180                // that a node announces
	maxShelved    = maxAllCues         // segments that neighbours can recall
	maxMismatches = 1024               // of a neighbour and an origin, that are logged
	vouchedAround = 2                  // segments on each side of the one that a voucher is for

	// Manifests and init segments get a sixteenth of the memory.
	smallDivisor   = 16
	maxSmallMemory = 256 << 20
	// Fetches under way, and evicted segments that are still being sent, may
	// take an eighth of the memory on top of it.
	transitDivisor = 8
	leastTransit   = 16 << 20
	entryOverhead  = 512
)

const (
	originTimeout = 10 * time.Second
	// blockingFactor lengthens it for LL-HLS requests that the origin may hold.
	blockingFactor = 4
	sweepStep      = time.Second

	// A live segment is kept for its playlist's length, within these bounds.
	leastLiveLife = 30 * time.Second
	mostLiveLife  = 5 * time.Minute
	unlistedLife  = 30 * time.Second
	// joinLimit stops late viewers from joining what may be an endless stream.
	joinLimit = 10 * time.Second
	// Lifetimes where the origin gives none, and the most for a manifest that is not live.
	onDemandGuess    = 5 * time.Minute
	manifestGuess    = 2 * time.Second
	mostManifestLife = time.Minute
	mostLife         = 24 * time.Hour

	mostShift = 3 * time.Hour
	// mostOutage is the longest hole in a history that a shifted viewer is taken across.
	mostOutage = 30 * time.Second
	// mostLatency is how far a playlist's dates may lag our clock, and be believed.
	mostLatency = time.Minute

	// A keeper that waits for its origin sends a sign of life at each pulse. One that is silent for longer has failed.
	pulse       = 100 * time.Millisecond
	mostSilence = 700 * time.Millisecond
	// lastChance is the time for an origin that was silent to the keeper.
	lastChance   = time.Second
	announceStep = time.Second
	// windowsLife is how long an announcement may take to come, and is remembered.
	windowsLife = 30 * time.Second

	viewerIdle = 30 * time.Second
	streamIdle = 10 * time.Minute
)

// Why a request passed uncached.
const (
	notVideo     = "not_video"
	otherMethod  = "method"
	credentials  = "credentials"
	isKey        = "key"
	oddRange     = "range"
	notShareable = "not_shareable"
	errorStatus  = "status"
	tooLarge     = "too_large"
	passThrough  = "pass_through"
	leftAlone    = "left_alone"
	tableFull    = "table_full"
)
