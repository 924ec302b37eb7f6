package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// TestFaults shows that each fault happened, that every viewer then has every
// piece and no wrong byte, and that caching goes on.
func TestFaults(t *testing.T) {
	testenv.Root(t)
	binary := testenv.Binary(t)
	together := func(faults map[string]func(*site)) {
		tests := map[string]func(*testing.T){}
		for name, fault := range faults {
			for _, datapath := range []string{"kernel", "user"} {
				tests[name+"/"+datapath] = func(t *testing.T) { fault(&site{rig: &rig{T: t, binary: binary}, datapath: datapath}) }
			}
		}
		testenv.Together(t, len(tests), tests)
	}
	together(map[string]func(*site){
		"noise":             noise,
		"interface down":    func(s *site) { s.unplug(admin.Down, (*lab.Campus).LANDown, (*lab.Campus).LANUp) },
		"interface deleted": func(s *site) { s.unplug(admin.Missing, (*lab.Campus).DeleteLAN, (*lab.Campus).RemakeLAN) },
		"peer vanishes":     peerVanishes,
		"two copies":        twoCopies,
		"restart, SIGTERM":  func(s *site) { s.restart(syscall.SIGTERM, 0) },
		"restart, SIGKILL":  func(s *site) { s.restart(syscall.SIGKILL, -1) },
	})
	// These flood the machine, which would be a further fault for the others.
	together(map[string]func(*site){"full ring": fullRing, "full flow table": fullFlowTable})
}

// noise loses, reorders and duplicates 5% each of the frames on both links.
func noise(s *site) {
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		testenv.Lack(s, "needs /dev/net/tun")
	}
	const minOfEach = 50
	noise := &lab.Noise{Chance: 0.05}
	sc := s.begin(noise)
	s.await("enough frames are disturbed", func() error {
		lost, reordered, duplicated := noise.Lost.Load(), noise.Reordered.Load(), noise.Duplicated.Load()
		if seen := sc.swarm.Total(); min(lost, reordered, duplicated) < minOfEach || seen.Duplicates == 0 {
			return fmt.Errorf("%d lost, %d reordered, %d duplicated; the viewers have counted %+v", lost, reordered, duplicated, seen)
		}
		return nil
	})
	sc.awaitCached()
	s.Logf("frames: %d lost, %d reordered, %d duplicated", noise.Lost.Load(), noise.Reordered.Load(), noise.Duplicated.Load())
	if got := s.gateway.mustStatus(); got.Resent == 0 || got.Rejected+got.Conflicts > 0 {
		s.Errorf("lost replies must be sent again, and nothing taken for a forgery: %+v", got)
	}
}

// unplug requires that the same process, with the same cache, serves the same viewers again.
func (s *site) unplug(state string, undo, redo func(*lab.Campus) error) {
	awaitState := func(state string) {
		s.Helper()
		s.awaitStatus("the interface is "+state, func(got admin.Status) bool {
			return slices.Equal(got.Interfaces, []admin.Interface{{Name: lab.LANInterface, State: state}})
		})
	}
	sc := s.begin(nil)
	held := s.heldPPSPP()
	s.check(undo(s.Campus))
	awaitState(state)
	sc.awaitRepeats()
	s.check(redo(s.Campus))
	awaitState(admin.Up)
	if now := s.heldPPSPP(); held == 0 || now < held {
		s.Errorf("the cache had %d bytes of PPSPP, and now has %d", held, now)
	}
	sc.awaitStretch("is whole", 1, 2*siteViewers)
	sc.awaitCached()
}

func (s *site) heldPPSPP() int64 {
	got := s.gateway.mustStatus()
	return got.MemoryUsed - got.HTTP.MemoryUsed
}

// fullRing fills the ring while its reader is stopped. The kernel stops writing
// to it after a second, so it is stopped until the count shows a full ring.
func fullRing(s *site) {
	sc, c := s.begin(nil), s.newCrowd()
	s.await("the ring has been full", func() error {
		stopped := time.Now()
		s.gateway.signal(syscall.SIGSTOP)
		c.knock()
		time.Sleep(time.Until(stopped.Add(time.Second))) // for the viewers' own datagrams to find it full
		s.gateway.signal(syscall.SIGCONT)
		if s.gateway.mustStatus().RingFull == 0 {
			return errors.New("ring_full is 0")
		}
		return nil
	})
	sc.awaitCached()
	s.Logf("ring_full: %d", s.gateway.mustStatus().RingFull)
}

// fullFlowTable keeps old viewers cached, lets new ones pass, and caches those who come once there is room.
func fullFlowTable(s *site) {
	const reason = "flow_limit"
	old, c := s.begin(nil), s.newCrowd()
	s.awaitStatus("flows are refused", func(got admin.Status) bool {
		if got.Passed[reason].Flows > 0 {
			return true
		}
		c.open()
		return false
	})
	c.speak()
	refused := s.screen()
	delete(refused.tallies, hls) // it has no part in this table
	refused.awaitUncached()
	old.awaitCached()
	full := s.gateway.mustStatus()
	s.Logf("%d flows; %s: %+v", full.Flows, reason, full.Passed[reason])
	if full.Passed[reason].Datagrams == 0 {
		s.Error("the refused viewers' requests were not counted")
	}
	s.awaitStatus("the crowd has left", func(got admin.Status) bool {
		if got.Flows <= siteViewers {
			return true
		}
		c.leave()
		return false
	})
	s.screen().awaitCached()
}

// peerVanishes first for the viewer whose fetches the others wait for, and then for all.
func peerVanishes(s *site) {
	sc := s.begin(nil)
	tally := sc.tallies[ppspp]
	_, leader := tally.progress()
	addr := lab.ViewerAddr(false, siteViewers+leader).Addr()
	mendOne, err := s.Blackhole(netip.PrefixFrom(addr, addr.BitLen()))
	s.check(err)
	goal := tally.edge() + 2*tally.stretch
	s.await("the others go on without the leader's peer", func() error {
		whole, _ := tally.progress()
		for v, n := range whole {
			if (n >= goal) == (v == leader) {
				return fmt.Errorf("viewer %d is cut off, and %v have to reach %d", leader, whole, goal)
			}
		}
		return nil
	})

	mendAll, err := s.Blackhole(netip.MustParsePrefix("198.18.0.0/16"))
	s.check(errors.Join(err, mendOne()))
	sc.awaitRepeats()
	s.check(mendAll())
	sc.awaitStretch("is whole", 1, 2*siteViewers)
	sc.awaitCached()
}

// twoCopies starts two at one moment, and then a third under load. Only one may stay.
func twoCopies(s *site) {
	s.open(nil)
	other := map[string]string{"kernel": "user", "user": "kernel"}[s.datapath]
	rivals := []*node{s.newCopy(s.datapath), s.newCopy(s.datapath)}
	for _, n := range rivals {
		n.launch()
	}
	var loser *node
	s.await("one copy has ended", func() error {
		for i, n := range rivals {
			if n.hasEnded() {
				loser, s.gateway = n, rivals[1-i]
				return nil
			}
		}
		return errors.New("both run")
	})
	loser.wantRefused()
	s.awaitStatus("the other answers", func(admin.Status) bool { return true })
	sc := s.screen()
	sc.awaitCached()

	late := s.newCopy(other)
	late.launch()
	late.wantRefused()
	sc.awaitCached()
}

func (n *node) wantRefused() {
	n.rig.Helper()
	if exit, said := n.exit(), n.log.String(); exit != 1 || !strings.Contains(said, "another slwcache") || !strings.Contains(said, lab.LANInterface) {
		n.rig.Errorf("a second copy left with status %d, and said: %s", exit, said)
	}
}

// restart lets the old viewers pass, since their flows and connections began
// without the new process, and caches for new ones.
func (s *site) restart(signal syscall.Signal, wantExit int) {
	old := s.begin(nil)
	s.gateway.signal(signal)
	if exit := s.gateway.exit(); exit != wantExit {
		s.Errorf("exit status %d after %v", exit, signal)
	}
	old.awaitUncached()
	s.gateway.start()
	fresh := s.screen()
	old.awaitStretch("is whole", 1, 2*siteViewers)
	fresh.awaitCached()
	s.awaitStatus("the old flows are counted", func(got admin.Status) bool { return got.Passed["handshake_missed"].Flows == siteViewers })
}
