package redirect

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"testing"

	"slwcache/bpf"
	"slwcache/internal/testenv"
	"slwcache/redirect/internal/store"
)

// The test starts itself again without root, inside a namespace that it has made.
func TestTheServicesCapabilitiesSuffice(t *testing.T) {
	const variable = "SLWCACHE_TEST_AS_SERVICE"
	if os.Getenv(variable) != "" {
		workWithoutRoot(t, os.Getenv(variable))
		return
	}
	t.Parallel()
	for _, datapath := range []string{"kernel", "user"} {
		var out bytes.Buffer
		child := testenv.SelfAsService(t, "-test.v", "-test.run=^"+t.Name()+"$")
		child.Env, child.Stdout, child.Stderr = []string{variable + "=" + datapath}, &out, &out
		check(t, newSite(t).Start(child))
		if err := child.Wait(); err != nil || !bytes.Contains(out.Bytes(), []byte("--- PASS: "+t.Name())) {
			t.Errorf("%s: %v\n%s", datapath, err, &out)
		}
	}
}

func workWithoutRoot(t *testing.T, datapath string) {
	if os.Geteuid() == 0 {
		t.Fatal("still root")
	}
	s, source := site{TB: t}, liveSource(t, libswift, 0)
	first, second := s.newSegment("a", store.EthernetMTU), s.newSegment("b", store.EthernetMTU)
	d := s.newStepped(datapath, Config{}, "a", "b")
	a, b := d.wire(t, first, source).shake(), d.wire(t, second, source).shake()
	a.fetchesUpTo(1)
	b.asks(0, 0).gets(0).upstream()

	second.unplug()
	d.look()
	second.plug(store.EthernetMTU)
	d.look()
	b.asks(1, 1).gets(1).upstream()
	if _, err := Attach("b", datapath, Config{Memory: 1 << 20}); !errors.Is(err, bpf.ErrBusy) {
		t.Errorf("a second copy: %v", err)
	}
	d.leaveAlone([]netip.Prefix{netip.PrefixFrom(a.viewer.Addr(), 32)})
	wantNotTaken(a)
}
