package ppspp

import (
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"slices"
)

const maxHashSize = sha512.Size

// hashFunctions is indexed by the value of option 4.
var hashFunctions = [...]crypto.Hash{crypto.SHA1, crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512}

// hashCode returns option 4's value for a function, or -1.
func hashCode(h crypto.Hash) int { return slices.Index(hashFunctions[:], h) }

// digest holds any hash, padded with zeros, so that hashing needs no heap.
type digest [maxHashSize]byte

func digestOf(hash []byte) (d digest) {
	copy(d[:], hash)
	return d
}

func sum(h crypto.Hash, b []byte) digest {
	switch h {
	case crypto.SHA1:
		s := sha1.Sum(b)
		return digestOf(s[:])
	case crypto.SHA224:
		s := sha256.Sum224(b)
		return digestOf(s[:])
	case crypto.SHA256:
		s := sha256.Sum256(b)
		return digestOf(s[:])
	case crypto.SHA384:
		s := sha512.Sum384(b)
		return digestOf(s[:])
	}
	return sha512.Sum512(b)
}

// parentHash returns the hash above node n, given its own and its sibling's.
func parentHash(h crypto.Hash, n node, own, sibling *digest) digest {
	if !n.isLeft() {
		own, sibling = sibling, own
	}
	var pair [2 * maxHashSize]byte
	size := h.Size()
	copy(pair[:], own[:size])
	copy(pair[size:], sibling[:size])
	return sum(h, pair[:2*size])
}

// nodeHash is the hash that stands at a node.
type nodeHash struct {
	node node
	hash digest
}

// fileRoot folds a file's peaks, widest first, into its root hash. All that
// lies to the right of the last peak counts as zeros (RFC 7574, section 5.6).
func fileRoot(h crypto.Hash, peaks []nodeHash) digest {
	i := len(peaks) - 1
	n, hash := peaks[i].node, peaks[i].hash
	for ; i > 0; n = n.parent() {
		var sibling digest
		if !n.isLeft() {
			i--
			sibling = peaks[i].hash
		}
		hash = parentHash(h, n, &hash, &sibling)
	}
	return hash
}
