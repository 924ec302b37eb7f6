package capture

// protocol is what a flow speaks.
type protocol uint8

const (
	protoOther protocol = iota
	protoPPSPP
	protoHLS
	protoDASH
	protoHTTP
	protoRTSP
	protoRTP
	protoMPEGTS
	protoPPLive
	protoPPStream
	protoSopCast
	protoBitTorrent
	protoAceStream
	protoTLS
	protoQUIC
	protoSRTP
	protocolCount
)

var protocolTable = [protocolCount]struct {
	name    string
	verdict Verdict
}{
	protoOther:      {"other", Other},
	protoPPSPP:      {"ppspp", Cacheable},
	protoHLS:        {"hls", Cacheable},
	protoDASH:       {"dash", Cacheable},
	protoHTTP:       {"http", Other},
	protoRTSP:       {"rtsp", Cacheable},
	protoRTP:        {"rtp", Cacheable},
	protoMPEGTS:     {"mpegts", Recognised},
	protoPPLive:     {"pplive", Recognised},
	protoPPStream:   {"ppstream", Recognised},
	protoSopCast:    {"sopcast", Recognised},
	protoBitTorrent: {"bittorrent", Recognised},
	protoAceStream:  {"acestream", Recognised},
	protoTLS:        {"tls", Encrypted},
	protoQUIC:       {"quic", Encrypted},
	protoSRTP:       {"srtp", Encrypted},
}

func (p protocol) isHTTP() bool { return p == protoHTTP || p == protoHLS || p == protoDASH }
