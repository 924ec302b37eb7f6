package config

import (
	"strings"
	"testing"
)

func TestEdgesAreHostsThatNotAnybodyCanHave(t *testing.T) {
	for text, want := range map[string]string{
		"*.cdn.example": "", "*.localhost": "", "e*.tv.co.uk:8080": "", "192.0.2.*": "", "[2001:db8::1]:81": "", "d1.cloudfront.net": "",
		"*.com": "anybody", "*.co.uk": "anybody", "d*.cloudfront.net": "anybody", "*": "anybody", "http://a.example": "not a host", "a.example:0": "port",
	} {
		_, err := Origin{Edges: []string{text}, places: places{}}.parseEdges()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want %q", text, err, want)
		}
	}
}
