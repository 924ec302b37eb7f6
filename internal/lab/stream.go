package lab

// Addressing is a way to name chunks. Unlike on the wire, zero is the usual one.
type Addressing uint8

// The addressing methods of RFC 7574, section 4, that count in chunks.
const (
	Chunks32 Addressing = iota
	Chunks64
	Bins32
	Bins64
)

// Stream is how PPSPP channels are published. The zero value is a live stream with
// the defaults of RFC 7574.
type Stream struct {
	Libswift   bool  // speak libswift's dialect
	Static     bool  // a file, watched at the pace of a live stream
	Algorithm  uint8 // as in ppspp.LiveConfig
	GroupSize  int   // as in ppspp.LiveConfig
	Addressing Addressing
}
