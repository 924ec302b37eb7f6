package allow

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
)

var campus = List{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/10")}

func TestAnAddressIsJudgedHoweverItIsSpelt(t *testing.T) {
	for address, want := range map[string]bool{
		"10.1.2.3": true, "::ffff:10.1.2.3": true, "fe80::1%eth0": true, "11.0.0.1": false, "::ffff:11.0.0.1": false, "::10.1.2.3": false, "": false,
	} {
		viewer, _ := netip.ParseAddr(address)
		if campus.Has(viewer) != want || !(List{}).Has(viewer) {
			t.Errorf("%q: want %v, and true with no list", address, want)
		}
	}
}

func TestARefusalNamesItsViewerOnlyIfAsked(t *testing.T) {
	for _, named := range []bool{false, true} {
		warnings := front.NewWarnings(zerolog.Nop(), time.Now)
		g := NewGate("http", campus, warnings, named)
		if g.Admits(netip.MustParseAddr("192.0.2.1")) || g.Refused() != 1 || strings.Contains(warnings.Recent()[0].Message, "192.0.2.1") != named {
			t.Errorf("named %v: got %d, %+v", named, g.Refused(), warnings.Recent())
		}
	}
}
