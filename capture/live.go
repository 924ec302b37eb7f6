package capture

// LiveCounts is what a Live has seen so far.
type LiveCounts struct {
	Packets, Bytes uint64 // read
	// Dropped is the kernel's count of packets that found the ring full.
	Dropped uint64
	// Unsplit counts UDP packets that hold several datagrams of unknown size.
	Unsplit uint64
}
