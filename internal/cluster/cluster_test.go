package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"runtime/pprof"
	"strings"
	"testing"
	"time"
)

func TestMembersComeAndGoAndFewLabelsMove(t *testing.T) {
	t.Parallel()
	const k = 3
	nodes := startNodes(t, 6, k)
	held := settle(t, k, nodes...)
	expect := func(event string, most int) {
		t.Helper()
		now := settle(t, k, nodes...)
		if moved(held, now) > most {
			t.Errorf("%s turned %v into %v", event, held, now)
		}
		held = now
	}
	nodes = append(nodes, nodes[0].another(t, "n6", nil))
	expect("a join", 0)

	if err := nodes[1].Close(); err != nil {
		t.Fatal(err)
	}
	nodes = append(nodes[:1], nodes[2:]...)
	expect("a leave", 1)

	dialled, _ := connect(t, nodes[0], nodes[5])
	victim := nodes[5]
	victim.kill()
	nodes = nodes[:5]
	expect("a kill", 1)
	if _, err := dialled.Write([]byte{1}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("writing to a dead member: %v", err)
	}

	nodes = append(nodes, startNode(t, victim.config))
	expect("a return", 0)
}

func TestARestartedNodeIsTakenBack(t *testing.T) {
	t.Parallel()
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
			t.Parallel()
			nodes := startNodes(t, 3, DefaultLabels)
			before := settle(t, 3, nodes...)
			config := nodes[c.victim].config
			c.stop(nodes[c.victim])
			if c.missed {
				settle(t, 2, nodes[1:]...)
			}
			if c.moves {
				config.Address = ""
			}
			nodes[c.victim] = startNode(t, config)
			if after := settle(t, 3, nodes...); !maps.Equal(before, after) {
				t.Errorf("%v became %v", before, after)
			}
			connect(t, nodes[2], nodes[c.victim])
		})
	}
}

func TestAPartitionHealsWithTheOldLabels(t *testing.T) {
	t.Parallel()
	nodes, cut, _ := startRelayed(t, "a", "b", "c")
	before := settle(t, 3, nodes...)
	cut.Store(true)
	for _, n := range nodes {
		settle(t, 1, n)
	}
	cut.Store(false)
	if after := settle(t, 3, nodes...); !maps.Equal(before, after) {
		t.Errorf("%v became %v", before, after)
	}
}

func TestTheSeedMayStartLast(t *testing.T) {
	t.Parallel()
	seed := startNode(t, Config{Key: newKey()})
	seed.kill()
	early := seed.another(t, "", nil)
	eventually(t, func() error { return warned(early, "cannot join the cluster yet") })
	settle(t, 2, early, startNode(t, seed.config))
}

func warned(n *node, text string) error {
	if n.warnings.count(text) == 0 {
		return fmt.Errorf("%s did not warn of %q", n.name, text)
	}
	return nil
}

func TestNodesSetToDifferentLabelsUseTheFewest(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, 4)
	nodes = append(nodes, nodes[0].another(t, "n3", func(c *Config) { c.Labels = 2 }))
	settle(t, 2, nodes...)
	for _, n := range nodes {
		if err := warned(n, "different numbers of labels"); err != nil {
			t.Error(err)
		}
	}
}

func TestASecondNodeOfTheSameNameIsReported(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, 2)
	twin := nodes[0].another(t, "n1", nil)
	eventually(t, func() error { return errors.Join(warned(twin, "the same name"), warned(nodes[0], "the same name")) })
	if got := nodes[0].Status().Members[1].Address; got != nodes[1].config.Address {
		t.Errorf("the name went to %s", got)
	}
}

func TestConfiguredDistancesDecideLabelsAndKeepers(t *testing.T) {
	t.Parallel()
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
		nodes = append(nodes, startNode(t, config))
		config.Join = []string{nodes[0].config.Address}
	}
	held := settle(t, 2, nodes...)
	for _, n := range nodes {
		if got := n.Link("http").Owner(uint64(1 - held[n.name])); got != partner[n.name] {
			t.Errorf("%s asks %q, with labels %v", n.name, got, held)
		}
		var got []time.Duration
		n.Link("http").Neighbours(func(_ string, d time.Duration, _ []byte) bool { got = append(got, d); return true })
		if fmt.Sprint(got) != fmt.Sprint([]time.Duration{near, far, far}) {
			t.Errorf("%s has distances %v", n.name, got)
		}
	}
}

func TestDistancesAreMeasured(t *testing.T) {
	t.Parallel()
	a := startNode(t, Config{Name: "a", Key: newKey()})
	settle(t, 2, a, a.another(t, "b", nil))
	eventually(t, func() error {
		if d := a.Status().Members[1].Distance; d < distanceStep || d > ProbeInterval/2 {
			return fmt.Errorf("distance %v", d)
		}
		return nil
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

// Not parallel, so that every goroutine of the cluster's is one of these nodes'.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	nodes := startNodes(t, 3, 3)
	_, accepted := connect(t, nodes[0], nodes[1])
	silent, err := net.Dial("tcp", nodes[0].config.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	for _, n := range nodes {
		if err := errors.Join(n.Close(), n.Close()); err != nil {
			t.Error(err)
		}
	}
	if _, err := accepted.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("read: %v", err)
	}
	if _, err := nodes[0].Link("http").Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("accept: %v", err)
	}
	eventually(t, func() error {
		var stacks bytes.Buffer
		_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
		if s := stacks.String(); strings.Contains(s, "memberlist.") || strings.Contains(s, "cluster.(*") {
			return errors.New(s)
		}
		return nil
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
