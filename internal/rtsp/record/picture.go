package record

// picture holds back packets until a picture is whole, so that the end of a source cuts none in two.
type picture struct{ held []arrival }

// add passes on what has become whole.
func (p *picture) add(t *Tracks, a arrival, pass func(arrival)) {
	lead := a.track == t.Lead
	if lead && len(p.held) > 0 && p.held[0].stamp != a.stamp {
		p.release(pass)
	}
	p.held = append(p.held, a)
	if !t.Pictures || lead && a.Marker || p.held[0].track != t.Lead || len(p.held) >= maxEarly {
		p.release(pass)
	}
}

func (p *picture) release(pass func(arrival)) {
	for _, a := range p.held {
		pass(a)
	}
	p.held = p.held[:0]
}
