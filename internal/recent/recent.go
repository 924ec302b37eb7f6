// Package recent is a map that forgets, so that a flood cannot make it grow.
package recent

// Map has two generations, and drops the older when the newer is full.
type Map[K comparable, V any] struct {
	limit    int
	new, old map[K]V
}

// New returns a Map with at most limit entries in each generation.
func New[K comparable, V any](limit int) Map[K, V] { return Map[K, V]{limit: limit} }

// Get returns a key's value, and lets it go on ageing.
func (m *Map[K, V]) Get(k K) (V, bool) {
	v, ok := m.new[k]
	if !ok {
		v, ok = m.old[k]
	}
	return v, ok
}

// Use is Get, but makes the entry new again.
func (m *Map[K, V]) Use(k K) (V, bool) {
	v, ok := m.new[k]
	if !ok && m.old != nil {
		if v, ok = m.old[k]; ok {
			m.Put(k, v)
		}
	}
	return v, ok
}

// Put sets a key's value, in the newer generation.
func (m *Map[K, V]) Put(k K, v V) {
	if len(m.new) >= m.limit {
		m.Age()
	}
	if m.new == nil {
		m.new = map[K]V{}
	}
	m.new[k] = v
}

// Age drops the older generation, and starts a new one.
func (m *Map[K, V]) Age() { m.old, m.new = m.new, nil }

// Len counts the entries of both generations.
func (m *Map[K, V]) Len() int { return len(m.new) + len(m.old) }
