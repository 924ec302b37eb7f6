package redirect

import "time"

// meter is a debt of time that is paid off as the clock runs: a leaky bucket.
type meter struct{ paidAt time.Duration }

func (m *meter) charge(now, cost time.Duration) { m.paidAt = max(m.paidAt, now) + cost }

func (m *meter) over(now, limit time.Duration) bool { return m.paidAt-now > limit }
