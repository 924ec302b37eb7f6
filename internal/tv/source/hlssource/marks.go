package hlssource

import (
	"maps"
	"sync"
	"time"
)

const (
	maxMarks = 1024
	markLife = 2 * time.Minute
)

// marks say where channels failed, so that a reconnection plays nothing again.
// Without them, a playlist that has stopped would be shown in a loop.
type marks struct {
	mu  sync.Mutex
	all map[string]mark // by address
}

type mark struct {
	next uint64
	at   time.Time
}

func (m *marks) put(address string, next uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.all == nil {
		m.all = map[string]mark{}
	}
	maps.DeleteFunc(m.all, func(_ string, k mark) bool { return time.Since(k.at) > markLife })
	if _, known := m.all[address]; known || len(m.all) < maxMarks {
		m.all[address] = mark{next, time.Now()}
	}
}

func (m *marks) get(address string) (next uint64, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	k, ok := m.all[address]
	return k.next, ok && time.Since(k.at) <= markLife
}
