// Package pieces says what a piece is, stores pieces within a hard memory
// limit, and tracks the fetches that are under way.
package pieces

// Channel numbers one stream. The front that meets a stream gives it a number.
type Channel uint32

// ID names a piece, whatever protocol carries it.
type ID struct {
	Channel Channel
	Number  uint64
}
