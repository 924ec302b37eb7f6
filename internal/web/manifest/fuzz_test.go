package manifest

import (
	"bytes"
	"net/url"
	"slices"
	"testing"
)

// checkManifest holds a result to what the package promises of any.
func checkManifest(t *testing.T, m *Manifest) {
	t.Helper()
	seen, total := map[string]bool{}, 0
	for _, track := range m.Tracks {
		if seen[track.ID] {
			t.Fatalf("two tracks are called %q", track.ID)
		}
		seen[track.ID] = true
		total += len(track.Segments)
		for i, s := range track.Segments {
			if i > 0 && s.Sequence <= track.Segments[i-1].Sequence {
				t.Fatalf("sequence does not rise: %v", sequences(track))
			}
			if s.Duration < 0 {
				t.Fatalf("negative duration: %+v", s)
			}
		}
		for _, r := range slices.Concat(refs(track), track.Inits, track.Parts) {
			if r.URL == "" || r.Offset < 0 || r.Length < 0 || r.Offset+r.Length < 0 {
				t.Fatalf("bad reference %+v", r)
			}
		}
	}
	for i, e := range m.Entries {
		if e.Sequence != m.Entries[0].Sequence+uint64(i) || !e.Gap && e.URL == "" {
			t.Fatalf("entry %d is %+v", i, e)
		}
	}
	if total > maxSegments+maxTracks || m.Target < 0 {
		t.Fatalf("%d segments, target %v", total, m.Target)
	}
}

// checkOffers requires that Offer only takes away, and leaves a manifest.
func checkOffers(t *testing.T, body []byte) {
	t.Helper()
	if isPlaylist(body) {
		checkOnly(t, body)
	}
	for top := range highestLayer + 1 {
		offered, err := Offer(body, top)
		if err != nil {
			if top == highestLayer || isPlaylist(body) { // An MPD may be broken in its encoding.
				t.Fatal(err)
			}
			continue
		}
		if top == highestLayer && !bytes.Equal(offered, body) {
			t.Fatalf("offering all layers changed the manifest to %q", offered)
		}
		rest := body
		for _, c := range offered {
			var ok bool
			_, rest, ok = bytes.Cut(rest, []byte{c})
			if !ok {
				t.Fatalf("offer %d has new bytes: %q", top, offered)
			}
		}
		if _, err := Parse(offered, testBase); err != nil {
			t.Fatalf("offer %d cannot be read: %v", top, err)
		}
	}
}

func fuzzParse(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if m, err := Parse(body, testBase); err == nil {
			checkManifest(t, m)
			checkOffers(t, body)
		}
	})
}

func FuzzPlaylist(f *testing.F) { fuzzParse(f, mediaPlaylist, multivariant) }

func FuzzMPD(f *testing.F) {
	fuzzParse(f, onDemandMPD, ladderMPD, liveMPD(timePeriod(0)+timePeriod(4)))
}

func FuzzTemplate(f *testing.F) {
	f.Add("a$$/$RepresentationID$-$Number%05d$0.m4s?t=$Time$", uint64(7))
	f.Add("$Time$.m4s?k=1", uint64(1<<63))
	f.Fuzz(func(t *testing.T, pattern string, n uint64) {
		template, err := new(budget).newTemplate(testBase, pattern, "v", 1000)
		if err != nil || len(template.fields) == 0 {
			return
		}
		u := template.url(n, n)
		// Several fields can run together, so that a URL has two readings.
		if got, ok := template.Match(u); !ok || got != n && len(template.fields) == 1 {
			t.Fatalf("Match(%q) = %d, %v; want %d", u, got, ok, n)
		}
	})
}

// checkOnly requires that a playlist cut to some choices names no others.
func checkOnly(t *testing.T, body []byte) {
	t.Helper()
	m, err := ReadMultivariant(body, &url.URL{})
	if err != nil {
		return
	}
	choices, queries := m.Choices(), map[string]string{}
	for _, choice := range choices[len(choices)/2:] {
		queries[choice.URL] = "a=b"
	}
	if cut, err := ReadMultivariant(m.Only(queries, true), &url.URL{}); err == nil && len(cut.Choices()) > len(choices) {
		t.Fatalf("%d choices have become %d", len(choices), len(cut.Choices()))
	}
}
