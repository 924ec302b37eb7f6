package slw

// coverage is the part of the requests that the lag length spans, as the paper
// defines it.
const coverage = 0.95

// profile is a channel's recent requests by age, and what follows from them.
type profile struct {
	heat [bins]float64 // bytes requested at each age, first requests aside
	top  int           // bins from here on are empty
	born float64       // bytes first asked for
	span float64       // ticks that heat and born were gathered over

	omega, share float64
	head, tail   float64 // the window, as ages
	reach        tick    // the age at which the lag length ends
	ranks        [bins + 1]rank
}

func (p *profile) add(age tick, bytes float64) {
	b := binOf(age)
	p.heat[b] += bytes
	p.top = max(p.top, b+1)
}

// fade weighs down the past, and clears what has become negligible.
func (p *profile) fade(keep float64) {
	p.born *= keep
	p.span *= keep
	negligible, top := p.born/1024, 0
	for b := range p.heat[:p.top] {
		p.heat[b] *= keep
		if p.heat[b] > negligible {
			top = b + 1
		}
	}
	clear(p.heat[top:p.top])
	p.top = top
}

// rate is the channel's bytes a tick.
func (p *profile) rate() float64 { return p.born / p.span }

func (p *profile) total() (sum float64) {
	for _, h := range p.heat[:p.top] {
		sum += h
	}
	return sum
}

// measure finds Ω: the rate times the shortest run of ages with enough heat.
func (p *profile) measure() {
	need := coverage * p.total()
	length, covered, head := 0.0, 0.0, 0
	p.reach = 0
	for tail, h := range p.heat[:p.top] {
		for covered += h; head < tail && covered-p.heat[head] >= need; head++ {
			covered -= p.heat[head]
		}
		if l := binStart[tail+1] - binStart[head]; covered >= need && (length == 0 || l < length) {
			length, p.reach = l, tick(binStart[tail+1])
		}
	}
	p.omega = p.rate() * length
}

// place puts a window as wide as the share where it covers most heat. Moving it
// gains the heat at one end and loses that at the other, so where it comes to
// rest, head and tail are equally hot.
func (p *profile) place() {
	p.head, p.tail = 0, 0
	if p.share <= 0 {
		return
	}
	width := p.share / p.rate()
	best, covered, tail := 0.0, 0.0, 0
	for head := range p.top {
		end := binStart[head] + width
		for ; tail < p.top && binStart[tail+1] <= end; tail++ {
			covered += p.heat[tail]
		}
		hits := covered
		if tail < p.top {
			hits += p.heat[tail] * (end - binStart[tail]) / binWidth(tail)
		}
		if head > 0 {
			hits -= p.born // a piece that was not kept must be fetched again
		}
		if head == 0 || hits > best {
			best, p.head, p.tail = hits, binStart[head], min(end, horizon)
		}
		covered -= p.heat[head]
	}
}

// rank gives each age the best average hit rate of any stretch that starts
// there: a piece is worth keeping through a lull if enough heat follows.
func (p *profile) rank(windowed bool) {
	type stretch struct{ heat, ticks float64 }
	var best [bins]stretch // from the present bin on, each cooler than the last
	n := 0
	clear(p.ranks[p.top:])
	for b := p.top - 1; b >= 0; b-- {
		s := stretch{p.heat[b], binWidth(b)}
		for ; n > 0 && best[n-1].heat*s.ticks >= s.heat*best[n-1].ticks; n-- {
			s = stretch{s.heat + best[n-1].heat, s.ticks + best[n-1].ticks}
		}
		best[n] = s
		n++
		p.ranks[b] = rankOf(s.heat / (s.ticks * p.born))
		if windowed && binStart[b] >= p.head && binStart[b] < p.tail {
			p.ranks[b] += inWindow
		}
	}
}

// presume keeps ages that have had no time to show their heat from counting as
// dead: as in LRU order, a piece is expected to wait as long again for a hit.
func (p *profile) presume() {
	for b := p.top; b < bins; b++ {
		p.ranks[b] = rankOf(1 / binStart[b+1])
	}
}

func (p *profile) rankAt(age tick) rank { return p.ranks[binOf(age)] }

// entryRank is the rank of a piece that has just been fetched. The heat of its
// present bin may be no more than the request that fetched it.
func (p *profile) entryRank(age tick) rank {
	b := binOf(age)
	return min(p.ranks[b], p.ranks[b+1])
}

func (p *profile) lags() (lags []Lag) {
	total := p.total()
	for b, h := range p.heat[:p.top] {
		if fraction := h / total; fraction > 1e-6 {
			lags = append(lags, Lag{From: duration(binStart[b]), To: duration(binStart[b+1]), Fraction: fraction})
		}
	}
	return lags
}
