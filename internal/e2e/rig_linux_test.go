package e2e

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/testenv"
)

const (
	members = 3
	// Addresses in a district.
	maxViewers, maxChannels = 128, 16

	httpPort, rtspPort, clusterPort = 8080, 8554, 7946
)

// TestCluster gives each test a district of its own, and plays HLS, PPSPP and RTSP at once.
// Each takes a third of a core, and viewers that are starved for long fall out of the live window.
func TestCluster(t *testing.T) {
	together(t, 3, map[string]func(*rig){
		"kill": kill, "freeze": freeze, "cut": cut, "lost origin": lostOrigin, "upgrade": upgrade, "capacity": capacity, "wrong key": wrongKey,
	})
}

// rig is a district with a process on each gateway. The first three are the members.
type rig struct {
	*testing.T
	binary   string
	district *lab.District
	nodes    []*node

	web *hlslab.Server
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
	r.district, err = lab.NewDistrict(buildings, maxViewers, maxChannels)
	r.check(err)
	r.Cleanup(func() { r.district.Close() })
	r.serveWeb(r.district.WAN, httpPort)

	key := r.newKey()
	for range members {
		r.addNode(slices.Concat(flags, r.joining(key))...)
	}
	r.await("the cluster is whole", r.whole)
}

func (r *rig) serveWeb(wan *lab.Namespace, port uint16) {
	r.Helper()
	var err error
	r.web, err = hlslab.StartOn(wan.Listen, lab.OriginAt(port))
	r.check(err)
	r.Cleanup(func() { r.web.Close() })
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

// await is testenv.Eventually, and shows the last objection if it gives up.
func (r *rig) await(what string, objection func() error) {
	r.Helper()
	var err error
	defer func() {
		if err != nil {
			r.Log(err)
		}
	}()
	testenv.Eventually(r, what, func() bool {
		err = objection()
		return err == nil
	})
}

func (r *rig) whole() error { return settled(r.nodes[:members]) }

// settled objects unless the nodes see just each other, avoid none, and agree on a label for each.
func settled(nodes []*node) error {
	labels := map[string]int{}
	for _, n := range nodes {
		s, err := n.status()
		if err != nil {
			return err
		}
		if s.Cluster == nil || !s.Cluster.Settled || len(s.Cluster.Members) != len(nodes) {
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
