package doctor

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/castlab"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/testenv"
	"slwcache/internal/tv/source/multicast"
)

// cast sends a datagram again and again from the WAN, until the test ends.
func (r rig) cast(group string, source netip.Addr, datagram []byte) {
	var s *castlab.Sender
	check(r, r.WAN.Do(func() (err error) {
		s, err = castlab.Dial(castlab.Config{Interface: lab.HostInterface, Group: netip.MustParseAddrPort(group), Source: source})
		return err
	}))
	go func() {
		defer s.Close()
		for tick := time.Tick(2 * time.Millisecond); r.Context().Err() == nil; <-tick {
			_ = s.Send(datagram) // the link may be down
		}
	}()
}

func (r rig) listen(path string, wait time.Duration) (found []Finding) {
	g, err := multicast.ParseGroup("/udp/" + path)
	check(r, err)
	check(r, r.Gateway.Do(func() error {
		found = checkMulticast(Multicast{Interface: lab.WANInterface, Groups: []multicast.Group{g, g}}, wait)
		return nil
	}))
	return found
}

func TestMulticastIsFollowedToWhereItIsLost(t *testing.T) {
	const group, far, farSender = "239.1.1.1:5000", "239.1.1.2:5000", "192.0.2.99"
	r := newRig(t, lab.CampusConfig{})
	r.shIn(r.WAN, "ip address add "+farSender+"/32 dev host")
	r.sh("sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.outside.rp_filter=0")
	near := lab.SourceAddr(false, 0).Addr()
	r.cast(group, near, tslab.Signal{}.Tables())
	r.cast(far, netip.MustParseAddr(farSender), tslab.Signal{}.Tables())
	r.cast("239.1.1.3:5000", near, []byte("NOTIFY * HTTP/1.1"))
	for _, c := range []struct {
		fault, path, want string
		mends             bool
	}{
		{"ip link set outside down", group, "fail multicast: the interface is down", true},
		{"ip link set outside multicast off", group, "warn multicast: the interface has multicast turned off", true},
		{"sysctl -w net.ipv4.conf.all.rp_filter=1", far, "fail rp_filter: " + far + " reaches the interface", true},
		{"sysctl -w net.ipv4.conf.outside.rp_filter=2", far, "fail rp_filter: ", true},
		{"nft add table inet filter; nft add chain inet filter input '{ type filter hook input priority 0; policy drop; }'", group, "fail firewall: ", true},
		{":", "239.1.1.9:5000", "fail group: nothing of 239.1.1.9:5000 reached the interface", false},
		{":", "239.1.1.1:5002", "fail group: nothing of 239.1.1.1:5002 arrives, but " + near.String() + "@" + group, false},
		{":", farSender + "@" + group, "fail group: nothing of " + farSender + "@" + group + " arrives, but", false},
		{":", "239.1.1.3:5000", "fail group: 239.1.1.3:5000 arrives from " + near.String() + ", but holds neither", false},
	} {
		r.sh(c.fault)
		var found []Finding
		testenv.Eventually(t, c.want, func() bool { // on a busy machine, a short listen may hear nothing
			found = troubles(r.listen(c.path, time.Millisecond))
			return len(found) == 1 && strings.HasPrefix(string(found[0].Level)+" "+found[0].Check+": "+found[0].Text, c.want)
		})
		if c.mends {
			r.sh(found[0].Fix)
			wantOnly(t, r.listen(c.path, testenv.Patience), "")
		}
	}
}

func TestASmallReceiveBufferIsReported(t *testing.T) {
	wantOnly(t, []Finding{checkBuffer("212992", false)}, "warn buffer: net.core.rmem_max is 208")
	wantOnly(t, []Finding{checkBuffer("212992", true), checkBuffer("4194304", false)}, "")
}
