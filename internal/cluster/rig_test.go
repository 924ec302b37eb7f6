package cluster

import (
	"bytes"
	"crypto/rand"
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

// These tests mostly wait, so more can run at once than there are processors.
func init() { testing.Init(); _ = flag.Set("test.parallel", "8") }

const patience = 30 * time.Second

func newKey() []byte {
	key := make([]byte, keySize)
	_, _ = rand.Read(key)
	return key
}

type safeBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (s *safeBuffer) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.b.Write(p)
}

func (s *safeBuffer) count(text string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(s.b.String(), text)
}

// node is a cluster member on loopback, with its warnings.
type node struct {
	*Cluster
	config   Config
	warnings *safeBuffer
}

func startNode(t testing.TB, config Config) *node {
	t.Helper()
	n := &node{warnings: &safeBuffer{}}
	config.Log = zerolog.New(n.warnings).Level(zerolog.WarnLevel)
	if config.Address == "" {
		config.Address = "127.0.0.1:0"
	}
	if config.Fronts == nil {
		config.Fronts = []string{"http", "rtsp"}
	}
	var err error
	if n.Cluster, err = Start(config); err != nil {
		t.Fatal(err)
	}
	config.Address = n.Addr().String()
	n.config = config
	t.Cleanup(n.kill)
	return n
}

// kill stops a node without a word to the others.
func (n *node) kill() { n.closing.Do(n.stop) }

// another starts a node that joins n.
func (n *node) another(t testing.TB, name string, change func(*Config)) *node {
	t.Helper()
	config := Config{Name: name, Key: n.config.Key, Labels: n.config.Labels, Distances: n.config.Distances, Join: []string{n.config.Address}}
	if change != nil {
		change(&config)
	}
	return startNode(t, config)
}

// startNodes starts n0, n1 and so on, all equally far apart. n0 joins nobody.
func startNodes(t testing.TB, count, k int) []*node {
	t.Helper()
	distances := map[string]time.Duration{}
	for i := range 10 {
		distances[fmt.Sprint("n", i)] = time.Millisecond
	}
	nodes := []*node{startNode(t, Config{Name: "n0", Key: newKey(), Labels: k, Distances: distances})}
	for i := 1; i < count; i++ {
		nodes = append(nodes, nodes[0].another(t, fmt.Sprint("n", i), nil))
	}
	settle(t, min(count, k), nodes...)
	return nodes
}

func eventually(t testing.TB, check func() error) {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(end) {
			t.Fatal(err)
		}
	}
}

// settle waits until the nodes see just each other, and agree on all k labels.
func settle(t testing.TB, k int, nodes ...*node) map[string]int {
	t.Helper()
	return settleWith(t, k, 0, nodes)
}

// settleWith allows for members in other processes.
func settleWith(t testing.TB, k, elsewhere int, nodes []*node) (held map[string]int) {
	t.Helper()
	began := time.Now()
	eventually(t, func() error {
		held = map[string]int{}
		used := map[int]bool{}
		for _, m := range nodes[0].Status().Members {
			held[m.Name], used[m.Label] = m.Label, true
		}
		for _, n := range nodes {
			s := n.Status()
			if !s.Settled || s.Labels != k || len(used) != k || len(s.Members) != len(nodes)+elsewhere {
				return fmt.Errorf("not settled: %+v", s)
			}
			for _, m := range s.Members {
				if label, ok := held[m.Name]; !ok || label != m.Label {
					return fmt.Errorf("labels are %v, but not to %+v", held, s)
				}
			}
		}
		return nil
	})
	t.Logf("settled in %v: %v", time.Since(began).Round(time.Millisecond), held)
	return held
}

func moved(before, after map[string]int) (count int) {
	for name, label := range after {
		if old, ok := before[name]; ok && old != label {
			count++
		}
	}
	return count
}
