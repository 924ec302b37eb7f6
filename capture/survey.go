package capture

// Survey sorts traffic by protocol.
type Survey struct{ totals [protocolCount]Traffic }

// NewSurvey returns an empty survey.
func NewSurvey() *Survey { return &Survey{} }

// Add counts one record.
func (s *Survey) Add(p *Packet) {
	proto := protoOther
	if p.Transport == TCP && (p.Src.Port() == 443 || p.Dst.Port() == 443) {
		proto = protoTLS
	}
	s.totals[proto].Packets++
	s.totals[proto].Bytes += int64(p.Length)
}

// Result returns the counts so far.
func (s *Survey) Result() SurveyResult {
	r := SurveyResult{Protocols: map[string]Traffic{}}
	for proto, t := range s.totals {
		if t.Packets > 0 {
			t.Verdict = protocolTable[proto].verdict
			r.Protocols[protocolTable[proto].name] = t
			r.Packets += t.Packets
			r.Bytes += t.Bytes
		}
	}
	return r
}
