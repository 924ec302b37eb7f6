package rtsp

// picture holds back packets until a picture is whole, so that the end of a source cuts none in two.
type picture struct{ held []arrival }

// add passes on what has become whole. The packets are valid during that call only.
func (p *picture) add(ch *channel, a arrival, pass func([]arrival)) {
	lead := a.track == ch.lead
	if lead && len(p.held) > 0 && p.held[0].stamp != a.stamp {
		p.release(pass)
	}
	if p.held = append(p.held, a); !ch.tricks || lead && a.Marker || p.held[0].track != ch.lead || len(p.held) >= maxEarly {
		p.release(pass)
	}
}

func (p *picture) release(pass func([]arrival)) {
	pass(p.held)
	p.held = p.held[:0]
}
