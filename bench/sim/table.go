package sim

import "slwcache/pieces"

const (
	slotBytes      = 24
	firstTableBits = 10
)

// slot is empty while its value is zero.
type slot struct {
	number, value uint64
	channel       pieces.Channel
}

// table maps a channel and a number to a value other than zero. It is several
// times faster than a Go map, and its size is known. It only grows.
type table struct {
	slots []slot
	shift uint8
	count int
}

func newTable() table {
	return table{slots: make([]slot, 1<<firstTableBits), shift: 64 - firstTableBits}
}

// hash is the same in every run, so that estimates are too.
func hash(channel pieces.Channel, number uint64) uint64 {
	h := number*0x9e3779b97f4a7c15 + uint64(channel)*0xc2b2ae3d27d4eb4f
	return (h ^ h>>32) * 0xd6e8feb86659fd93
}

// find returns a key's slot, or the empty one where it belongs.
func (t *table) find(channel pieces.Channel, number uint64) *slot {
	for i := hash(channel, number) >> (t.shift & 63); ; i++ {
		s := &t.slots[i&uint64(len(t.slots)-1)]
		if s.number == number && s.channel == channel || s.value == 0 {
			return s
		}
	}
}

// room is how many keys so many slots take. A small table stays an eighth
// full, so that the first probe is nearly always right, and a large one half.
func room(slots int) int {
	const small = 1 << 18
	if slots < small {
		return slots / 8
	}
	return slots / 2
}

func (t *table) full() bool { return t.count >= room(len(t.slots)) }

// insert adds a key that is not in the table.
func (t *table) insert(s slot) {
	if t.full() {
		t.shift--
		t.refill(func(slot) bool { return true })
	}
	*t.find(s.channel, s.number) = s
	t.count++
}

// refill moves the keys worth keeping to new slots.
func (t *table) refill(keep func(slot) bool) {
	old := t.slots
	t.slots, t.count = make([]slot, 1<<(64-t.shift)), 0
	for _, s := range old {
		if s.value != 0 && keep(s) {
			*t.find(s.channel, s.number) = s
			t.count++
		}
	}
}

// tableBytes is the most that a table takes on its way to so many keys, the
// slots that it outgrew included.
func tableBytes(keys int64) int64 {
	slots := 1 << firstTableBits
	for int64(room(slots)) < keys {
		slots *= 2
	}
	return 2 * int64(slots) * slotBytes
}
