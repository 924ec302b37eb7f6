package cluster

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func TestMembersComeAndGoAndFewLabelsMove(t *testing.T) {
	simulate(t, func(r rig) {
		const k = 3
		nodes := r.startNodes(6, k)
		held := r.settle(k, nodes...)
		expect := func(event string, maxMoved int) {
			r.Helper()
			now := r.settle(k, nodes...)
			if moved(held, now) > maxMoved {
				r.Errorf("%s turned %v into %v", event, held, now)
			}
			held = now
		}
		nodes = append(nodes, nodes[0].another("n6", nil))
		expect("a join", 0)

		if err := nodes[1].Close(); err != nil {
			r.Fatal(err)
		}
		nodes = append(nodes[:1], nodes[2:]...)
		expect("a leave", 1)

		dialled, _ := r.connect(nodes[0], nodes[5])
		victim := nodes[5]
		victim.kill()
		nodes = nodes[:5]
		expect("a kill", 1)
		if _, err := dialled.Write([]byte{1}); !errors.Is(err, net.ErrClosed) {
			r.Errorf("writing to a dead member: %v", err)
		}

		nodes = append(nodes, r.start(victim.config))
		expect("a return", 0)
	})
}

func TestARestartedNodeIsTakenBack(t *testing.T) {
	for name, c := range map[string]struct {
		victim int
		stop   func(*node)
		missed bool
		moves  bool
	}{
		"at once":                  {1, (*node).kill, false, false},
		"at another address":       {1, (*node).kill, false, true},
		"the seed at once":         {0, (*node).kill, false, false},
		"the seed after its death": {0, (*node).kill, true, false},
		"the seed after it left":   {0, func(n *node) { _ = n.Close() }, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r rig) {
				nodes := r.startNodes(3, DefaultLabels)
				before := r.settle(3, nodes...)
				config := nodes[c.victim].config
				c.stop(nodes[c.victim])
				if c.missed {
					r.settle(2, nodes[1:]...)
				}
				if c.moves {
					config.Address = ""
				}
				nodes[c.victim] = r.start(config)
				if after := r.settle(3, nodes...); !maps.Equal(before, after) {
					r.Errorf("%v became %v", before, after)
				}
				r.connect(nodes[2], nodes[c.victim])
			})
		})
	}
}

func TestAPartitionHealsWithTheOldLabels(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, 3)
		before := r.settle(3, nodes...)
		for _, n := range nodes {
			n.cutOff(true)
		}
		for _, n := range nodes {
			r.settle(1, n)
		}
		for _, n := range nodes {
			n.cutOff(false)
		}
		if after := r.settle(3, nodes...); !maps.Equal(before, after) {
			r.Errorf("%v became %v", before, after)
		}
	})
}

func TestTheSeedMayStartLast(t *testing.T) {
	simulate(t, func(r rig) {
		seed := r.start(Config{Key: newKey()})
		seed.kill()
		early := seed.another("", nil)
		early.awaitWarning("cannot join the cluster yet")
		r.settle(2, early, r.start(seed.config))
	})
}

func TestNodesSetToDifferentLabelsUseTheFewest(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, 4)
		nodes = append(nodes, nodes[0].another("n3", func(c *Config) { c.Labels = 2 }))
		r.settle(2, nodes...)
		for _, n := range nodes {
			n.awaitWarning("different numbers of labels")
		}
	})
}

func TestASecondNodeOfTheSameNameIsReported(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, 2)
		twin := nodes[0].another("n1", nil)
		twin.awaitWarning("the same name")
		nodes[0].awaitWarning("the same name")
		if got := nodes[0].Status().Members[1].Address; got != nodes[1].config.Address {
			r.Errorf("the name went to %s", got)
		}
	})
}

func TestConfiguredDistancesDecideLabelsAndOwners(t *testing.T) {
	simulate(t, func(r rig) {
		const near, far = 2 * time.Millisecond, 80 * time.Millisecond
		var nodes []*node
		config := Config{Key: newKey(), Labels: 2}
		partner := map[string]string{"a": "c", "b": "d", "c": "a", "d": "b"}
		for _, config.Name = range []string{"a", "b", "c", "d"} {
			config.Distances = map[string]time.Duration{"a": far, "b": far, "c": far, "d": far}
			config.Distances[partner[config.Name]] = near
			if config.Name == "c" { // by address
				delete(config.Distances, "a")
				config.Distances[nodes[0].config.Address] = near
			}
			nodes = append(nodes, r.start(config))
			config.Join = []string{nodes[0].config.Address}
		}
		held := r.settle(2, nodes...)
		for _, n := range nodes {
			if got := n.Link("http").Owner(uint64(1 - held[n.name])); got != partner[n.name] {
				r.Errorf("%s asks %q, with labels %v", n.name, got, held)
			}
			var got []time.Duration
			n.Link("http").Peers(func(_ string, d time.Duration, _ []byte) bool { got = append(got, d); return true })
			if fmt.Sprint(got) != fmt.Sprint([]time.Duration{near, far, far}) {
				r.Errorf("%s has distances %v", n.name, got)
			}
		}
	})
}

func TestDistancesAreMeasured(t *testing.T) {
	simulate(t, func(r rig) {
		r.network.latency = 15 * time.Millisecond
		a := r.start(Config{Name: "a", Key: newKey()})
		r.settle(2, a, a.another("b", nil))
		if d := a.Status().Members[1].Distance; d != 30*time.Millisecond {
			r.Errorf("distance %v", d)
		}
	})
}

func TestAFrozenMemberIsDroppedAndComesBack(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, DefaultLabels)
		frozen := nodes[2]
		frozen.cutOff(true)
		nodes[2] = nodes[0].another("n3", nil) // a run that the frozen one cannot finish
		r.settle(3, nodes...)
		frozen.cutOff(false)
		r.settle(4, append(nodes, frozen)...)
	})
}

func TestJitterDoesNotMoveADistanceButANewRouteDoes(t *testing.T) {
	var g gauge
	g.add(10 * time.Millisecond)
	for i := range 1000 {
		if g.add(9*time.Millisecond + time.Duration(i%7*i%7)*3*time.Millisecond) {
			t.Fatalf("sample %d moved it to %v", i, g.distance)
		}
	}
	for range distanceSamples {
		g.add(40 * time.Millisecond)
	}
	if g.distance != 40*time.Millisecond {
		t.Errorf("distance %v", g.distance)
	}
}

func TestCloseEndsEveryConnection(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(3, 3)
		_, accepted := r.connect(nodes[0], nodes[1])
		nodes[0].callFromOutside()
		for _, n := range []*node{nodes[1], nodes[0], nodes[2]} {
			if err := errors.Join(n.Close(), n.Close()); err != nil {
				r.Error(err)
			}
		}
		if _, err := accepted.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
			r.Errorf("read: %v", err)
		}
		if _, err := nodes[0].Link("http").Accept(); !errors.Is(err, net.ErrClosed) {
			r.Errorf("accept: %v", err)
		}
	})
}

func TestBadConfigurationsAreNamed(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"key has 0 bytes": func(c *Config) { c.Key = nil },
		"65 labels":       func(c *Config) { c.Labels = MaxLabels + 1 },
		`name "a/b"`:      func(c *Config) { c.Name = "a/b" },
		"want host:port":  func(c *Config) { c.Join = []string{"127.0.0.1"} },
		"negative":        func(c *Config) { c.Distances = map[string]time.Duration{"a": -1} },
		`front "ftp"`:     func(c *Config) { c.Fronts = []string{"ftp"} },
		"missing port":    func(c *Config) { c.Address = "127.0.0.1" },
		"names no host":   func(c *Config) { c.Advertise = "0.0.0.0" },
	} {
		config := Config{Address: "127.0.0.1:0", Key: newKey()}
		spoil(&config)
		if _, err := Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReadKey(t *testing.T) {
	path, good := t.TempDir()+"/key", strings.Repeat("YWFh", 10)+"YWE="
	for text, ok := range map[string]bool{good: true, "\xff\xfe" + strings.Join(strings.Split(good+"\r\n", ""), "\x00") + "\x00": true,
		" " + good + "\r\n": true, "": false, "YWFh": false, good + "!": false} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		key, err := ReadKey(path)
		if ok && string(key) != strings.Repeat("a", keySize) || !ok && (err == nil || !strings.Contains(err.Error(), path)) {
			t.Errorf("%q: %q, %v", text, key, err)
		}
	}
}
