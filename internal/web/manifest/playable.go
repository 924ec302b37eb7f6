package manifest

// Playable is a variant as a player plays it.
type Playable struct {
	Variant
	Video  bool
	Codecs string
	Audio  string // the URL of its group's default rendition, if that is apart
}

// audioRendition is the one of a group that a player takes unless it is told otherwise.
type audioRendition struct {
	stream    int // or -1 if it is carried inside the variants
	isDefault bool
}

// noteAudio is called before a rendition is added to the streams.
func (p *playlist) noteAudio(attrs attributes) {
	r := audioRendition{len(p.streams), attrs["DEFAULT"] == "YES"}
	if attrs["URI"] == "" {
		r.stream = -1
	}
	old, seen := p.audio[attrs["GROUP-ID"]]
	if attrs["TYPE"] != "AUDIO" || seen && (old.isDefault || !r.isDefault) || len(p.audio) == maxTracks {
		return
	}
	if p.audio == nil {
		p.audio = map[string]audioRendition{}
	}
	p.audio[attrs["GROUP-ID"]] = r
}

func (p *playlist) playables() (all []Playable) {
	for _, s := range p.streams {
		if s.spans == nil || s.URL == "" { // a rendition has no spans
			continue
		}
		c := Playable{Variant: s.Variant, Video: s.video, Codecs: s.codecs}
		if r, ok := p.audio[s.group]; ok && r.stream >= 0 && p.streams[r.stream].URL != s.URL {
			c.Audio = p.streams[r.stream].URL
		}
		all = append(all, c)
	}
	return all
}
