package cache

import (
	"crypto/sha256"
	"encoding/binary"
)

// Key names an object by its origin and URL alone, so it means the same after a
// restart and on another node. It may hold a viewer's token: show or store only its Sum.
type Key string

// Sum is a hash that is the same in every process.
func (k Key) Sum() uint64 {
	sum := sha256.Sum256([]byte(k))
	return binary.BigEndian.Uint64(sum[:])
}
