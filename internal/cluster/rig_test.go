package cluster

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

// maxSettling is how soon after any event the members agree again, however unlucky the gossip.
const maxSettling = 15 * time.Second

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

// rig runs nodes in virtual time. A goroutine that outlives them fails the test.
type rig struct {
	*testing.T
	network *network
}

func simulate(t *testing.T, test func(r rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(2 * streamTimeout) }) // for memberlist's last probes
		test(rig{t, &network{latency: 200 * time.Microsecond, ports: map[string]*port{}}})
	})
}

// node is a cluster member, with its warnings.
type node struct {
	*Cluster
	rig      rig
	config   Config
	warnings *safeBuffer
}

func (r rig) start(config Config) *node {
	r.Helper()
	n := &node{rig: r, warnings: &safeBuffer{}}
	config.Log = zerolog.New(n.warnings).Level(zerolog.WarnLevel)
	if config.Address == "" {
		config.Address = "127.0.0.1:0"
	}
	if config.Fronts == nil {
		config.Fronts = []string{"http", "rtsp"}
	}
	var err error
	if n.Cluster, err = start(config, r.network.listen); err != nil {
		r.Fatal(err)
	}
	config.Address = n.Addr().String()
	n.config = config
	r.Cleanup(n.kill)
	return n
}

// kill stops a node without a word to the others.
func (n *node) kill() { n.closing.Do(n.stop) }

func (n *node) cutOff(cut bool) { n.rig.network.port(n.config.Address).cut.Store(cut) }

// another starts a node that joins n.
func (n *node) another(name string, change func(*Config)) *node {
	n.rig.Helper()
	config := Config{Name: name, Key: n.config.Key, Labels: n.config.Labels, Distances: n.config.Distances, Join: []string{n.config.Address}}
	if change != nil {
		change(&config)
	}
	return n.rig.start(config)
}

// startNodes starts n0, n1 and so on, all equally far apart. n0 joins nobody.
func (r rig) startNodes(count, k int) []*node {
	r.Helper()
	distances := map[string]time.Duration{}
	for i := range count + 1 { // one more may join
		distances[fmt.Sprint("n", i)] = time.Millisecond
	}
	nodes := []*node{r.start(Config{Name: "n0", Key: newKey(), Labels: k, Distances: distances})}
	for i := 1; i < count; i++ {
		nodes = append(nodes, nodes[0].another(fmt.Sprint("n", i), nil))
	}
	r.settle(min(count, k), nodes...)
	return nodes
}

// settle waits until the nodes see just each other, and agree on all k labels.
func (r rig) settle(k int, nodes ...*node) (held map[string]int) {
	r.Helper()
	began := time.Now()
	testenv.Eventually(r, fmt.Sprintf("%d nodes agree on %d labels", len(nodes), k), func() bool {
		held = map[string]int{}
		used := map[int]bool{}
		for _, m := range nodes[0].Status().Members {
			held[m.Name], used[m.Label] = m.Label, true
		}
		return len(used) == k && !slices.ContainsFunc(nodes, func(n *node) bool {
			s := n.Status()
			return !s.Settled || s.Labels != k || len(s.Members) != len(nodes) || slices.ContainsFunc(s.Members, func(m Member) bool {
				label, ok := held[m.Name]
				return !ok || label != m.Label
			})
		})
	})
	took := time.Since(began)
	r.Logf("settled in %v: %v", took, held)
	if took > maxSettling {
		r.Errorf("settling took more than %v", maxSettling)
	}
	return held
}

// connect returns both ends of a connection between two nodes' HTTP fronts.
func (r rig) connect(from, to *node) (dialled, accepted net.Conn) {
	r.Helper()
	dialled, err := from.Link("http").Dial(r.Context(), to.name)
	if err == nil {
		accepted, err = to.Link("http").Accept()
	}
	if err != nil {
		r.Fatal(err)
	}
	return dialled, accepted
}

// callFromOutside returns a connection to n's port, and a socket for datagrams, that belong to no node.
func (n *node) callFromOutside() (net.Conn, net.PacketConn) {
	n.rig.Helper()
	outside, _ := n.rig.network.listen("127.0.0.1:0")
	conn, err := outside.dial(n.rig.Context(), "tcp", n.config.Address)
	if err != nil {
		n.rig.Fatal(err)
	}
	n.rig.Cleanup(func() { _ = conn.Close() })
	return conn, outside.udp
}

func (n *node) awaitWarning(text string) {
	n.rig.Helper()
	testenv.Eventually(n.rig, fmt.Sprintf("%s warns of %q", n.name, text), func() bool { return n.warnings.count(text) > 0 })
}

// problem returns what follows the words in n's problems, or "".
func (n *node) problem(words string) string {
	_, rest, _ := strings.Cut(strings.Join(n.Status().Problems, "\n"), words)
	rest, _, _ = strings.Cut(rest, "\n")
	return rest
}

func moved(before, after map[string]int) (count int) {
	for name, label := range after {
		if old, ok := before[name]; ok && old != label {
			count++
		}
	}
	return count
}
