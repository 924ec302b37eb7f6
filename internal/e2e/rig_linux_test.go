package e2e

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

const (
	members = 3
	// Addresses in a district.
	mostViewers, mostChannels = 128, 16

	httpPort, rtspPort, clusterPort = 8080, 8554, 7946

	patience = 30 * time.Second
	pollGap  = 200 * time.Millisecond
)

// TestCluster gives each test a district of its own, and plays HLS, PPSPP and RTSP at once.
func TestCluster(t *testing.T) {
	testenv.Root(t)
	binary := filepath.Join(t.TempDir(), "slwcache")
	build := exec.CommandContext(t.Context(), testenv.Program(t, "go"), "build", "-buildvcs=false", "-o", binary, "slwcache/cmd/slwcache")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	for name, test := range map[string]func(*rig){
		"kill": kill, "freeze": freeze, "cut": cut, "capacity": capacity, "wrong key": wrongKey,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(&rig{T: t, binary: binary})
		})
	}
}

// rig is a district with a process on each gateway. The first three are the members.
type rig struct {
	*testing.T
	binary   string
	district *lab.District
	nodes    []*node

	web     http.ServeMux // the HLS origin
	webShut atomic.Bool
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func at(addr netip.Addr, port uint16) string { return netip.AddrPortFrom(addr, port).String() }
func origin(port uint16) string              { return at(lab.SourceAddr(false, 0).Addr(), port) }

// build makes the network and starts the members with some further flags.
func (r *rig) build(buildings int, flags ...string) {
	r.Helper()
	var err error
	r.district, err = lab.NewDistrict(buildings, mostViewers, mostChannels)
	r.check(err)
	r.Cleanup(func() { r.district.Close() })

	listener, err := r.district.WAN.Listen("tcp", origin(httpPort))
	r.check(err)
	server := &http.Server{ReadHeaderTimeout: patience, Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if r.webShut.Load() {
			http.NotFound(w, req)
			return
		}
		r.web.ServeHTTP(w, req)
	})}
	go func() { _ = server.Serve(listener) }() // if it fails, the players count what they miss
	r.Cleanup(func() { server.Close() })

	key := r.newKey()
	for range members {
		r.addNode(slices.Concat(flags, r.joining(key))...)
	}
	r.await("the cluster is whole", r.whole)
}

func (r *rig) newKey() (file string) {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	file = filepath.Join(r.TempDir(), "cluster.key")
	r.check(os.WriteFile(file, []byte(base64.StdEncoding.EncodeToString(key)), 0o600))
	return file
}

// joining returns the flags with which the next node joins the members.
func (r *rig) joining(keyFile string) []string {
	b := len(r.nodes)
	return []string{
		"--cluster", at(lab.BackboneAddr(b), clusterPort), "--cluster-key-file", keyFile,
		"--join", at(lab.BackboneAddr((b+1)%members), clusterPort),
	}
}

// await polls until a condition has no objection.
func (r *rig) await(what string, objection func() error) {
	r.Helper()
	for start := time.Now(); ; time.Sleep(pollGap) {
		err := objection()
		if err == nil {
			return
		}
		if time.Since(start) > patience {
			r.Fatalf("waited in vain until %s: %v", what, err)
		}
	}
}

// whole objects unless each member sees all three, avoids none, and is settled
// on the same three labels as the others.
func (r *rig) whole() error {
	labels := map[string]int{}
	for _, n := range r.nodes[:members] {
		s, err := n.status()
		if err != nil {
			return err
		}
		if s.Cluster == nil || !s.Cluster.Settled || len(s.Cluster.Members) != members {
			return fmt.Errorf("node %d has %+v", n.building, s.Cluster)
		}
		taken := map[int]bool{}
		for _, m := range s.Cluster.Members {
			if before, seen := labels[m.Name]; m.Avoided || m.Label < 0 || taken[m.Label] || seen && before != m.Label {
				return fmt.Errorf("node %d has %+v, after labels %v", n.building, s.Cluster, labels)
			}
			labels[m.Name], taken[m.Label] = m.Label, true
		}
	}
	return nil
}

// node is the program on one building's gateway.
type node struct {
	*lab.Campus
	rig      *rig
	building int
	flags    []string
	cmd      *exec.Cmd
	log      bytes.Buffer // of all its processes; read only once they have ended
}

func (r *rig) addNode(flags ...string) *node {
	r.Helper()
	n := &node{Campus: r.district.Buildings[len(r.nodes)], rig: r, building: len(r.nodes), flags: flags}
	r.nodes = append(r.nodes, n)
	n.start()
	r.Cleanup(func() {
		n.kill()
		if r.Failed() {
			r.Logf("node %d:\n%s", n.building, &n.log)
		}
	})
	return n
}

func (n *node) start() {
	n.rig.Helper()
	n.cmd = exec.Command(n.rig.binary, append([]string{
		"run", "--lan", lab.LANInterface,
		"--http", at(lab.GatewayAddr(), httpPort), "--origin", "http://" + origin(httpPort),
		"--rtsp", at(lab.GatewayAddr(), rtspPort), "--rtsp-origin", "rtsp://" + origin(rtspPort),
	}, n.flags...)...)
	n.cmd.Stderr = &n.log
	n.rig.check(n.Gateway.Start(n.cmd))
	n.rig.await("the node answers", func() error {
		_, err := n.status()
		return err
	})
}

func (n *node) kill() {
	// It may have ended already, and its exit status says only that it was killed.
	_ = n.cmd.Process.Kill()
	_ = n.cmd.Wait()
}

func (n *node) signal(s syscall.Signal) { n.rig.check(n.cmd.Process.Signal(s)) }

func (n *node) status() (s admin.Status, err error) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: n.Gateway.Dial, DisableKeepAlives: true}}
	response, err := client.Get("http://" + admin.DefaultAddress + "/status")
	if err != nil {
		return s, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&s)
	return s, err
}

func (n *node) mustStatus() admin.Status {
	n.rig.Helper()
	s, err := n.status()
	n.rig.check(err)
	return s
}
