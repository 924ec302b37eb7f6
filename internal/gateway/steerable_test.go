package gateway

import (
	"net/netip"
	"testing"
)

func TestNeighboursReachOnlyWhatIsSteered(t *testing.T) {
	for address, want := range map[string]bool{
		"198.51.100.7:80": true, "[2001:db8::7]:80": true, "198.51.100.7:8080": false,
		"127.0.0.1:80": false, "[::ffff:127.0.0.1]:80": false, "0.0.0.0:80": false, "[fe80::1]:80": false, "224.0.0.1:80": false,
	} {
		if got := steerable(netip.MustParseAddrPort(address)); got != want {
			t.Errorf("%s: got %v, want %v", address, got, want)
		}
	}
}
