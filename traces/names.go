package traces

import (
	"fmt"

	"slwcache/internal/units"
)

const (
	maxTraceChannels = 1 << 16
	maxTraceViewers  = 1 << 21
	maxNameBytes     = 1024
	maxTableBytes    = 64 << 20 // all names of one kind
)

// hashFactor is odd, so distinct numbers have distinct products.
const hashFactor = 0x9e3779b97f4a7c15

// nameTable numbers names from 0, in the order met.
type nameTable struct {
	kind    string
	limit   int
	bytes   int
	numbers map[string]uint32
	names   []string
	recent  *[1 << recentNameBits]recentName
}

const recentNameBits = 13

// recentName spares a name of under eight bytes the slower map.
type recentName struct {
	packed uint64 // a 1, and then the name's bytes
	number uint32
}

func newNameTable(kind string, limit int) nameTable {
	return nameTable{kind: kind, limit: limit, numbers: map[string]uint32{}, recent: new([1 << recentNameBits]recentName)}
}

func (t *nameTable) number(name []byte) (uint32, error) {
	if len(name) >= 8 {
		return t.lookUp(name)
	}
	packed := uint64(1)
	for _, c := range name {
		packed = packed<<8 | uint64(c)
	}
	slot := &t.recent[packed*hashFactor>>(64-recentNameBits)]
	if slot.packed != packed {
		number, err := t.lookUp(name)
		if err != nil {
			return 0, err
		}
		*slot = recentName{packed, number}
	}
	return slot.number, nil
}

func (t *nameTable) lookUp(name []byte) (uint32, error) {
	if number, ok := t.numbers[string(name)]; ok {
		return number, nil
	}
	switch {
	case len(name) > maxNameBytes:
		return 0, fmt.Errorf("the %s's name is longer than %s bytes", t.kind, units.Count(maxNameBytes))
	case len(t.names) == t.limit:
		return 0, fmt.Errorf("more than %s %ss", units.Count(t.limit), t.kind)
	case t.bytes+len(name) > maxTableBytes:
		return 0, fmt.Errorf("the names of %ss take more than %s", t.kind, units.Bytes(maxTableBytes))
	}
	number, text := uint32(len(t.names)), string(name)
	t.numbers[text] = number
	t.names = append(t.names, text)
	t.bytes += len(text)
	return number, nil
}

func (t *nameTable) name(number uint32) string {
	if uint64(number) >= uint64(len(t.names)) {
		return ""
	}
	return t.names[number]
}
