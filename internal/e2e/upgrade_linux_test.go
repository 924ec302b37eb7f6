package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// firstRelease speaks the first version of the cluster's protocol.
const firstRelease = "532de0a"

// upgrade replaces the first release with this one, a node at a time, under
// viewers. Each node joins the next, so an old one joins a new one and a new one an old.
func upgrade(r *rig) {
	current := r.binary
	r.binary = r.buildFirstRelease()
	s, _ := r.beginSharing()
	r.binary = current
	replace := func(n *node) {
		n.kill() // so that the others still take it for a member when it is back
		n.start()
	}
	first, old := r.nodes[0], r.nodes[1:]
	replace(first)
	s.renewPPSPP()
	r.await("the old nodes are a cluster", func() error { return settled(old) })
	first.awaitNamed(old...)
	r.check(settled([]*node{first}))
	s.awaitFetches("is fetched once by each version", r.nodes, 1.5, 2*maxFetches)
	s.stop(old)

	replace(old[0])
	r.await("the new nodes are a cluster", func() error { return settled(r.nodes[:2]) })
	old[0].awaitNamed(old[1])
	replace(old[1])
	r.await("the cluster is whole", r.whole)
	for _, n := range r.nodes {
		n.awaitNamed()
	}
	first.kill()
	for _, n := range old {
		if !slices.ContainsFunc(strings.Split(first.log.String(), "\n"), func(line string) bool {
			return strings.Contains(line, "runs another version") && strings.Contains(line, n.clusterName())
		}) {
			r.Errorf("the log does not name %s", n.clusterName())
		}
	}
}

func (n *node) clusterName() string { return at(lab.BackboneAddr(n.building), clusterPort) }

// awaitNamed waits until a node's status names just these as of another version.
func (n *node) awaitNamed(others ...*node) {
	n.rig.Helper()
	n.rig.await("the status names the nodes of another version", func() error {
		problems := n.mustStatus().Cluster.Problems
		_, named, _ := strings.Cut(strings.Join(problems, "\n"), "nothing is shared with them: ")
		named, _, _ = strings.Cut(named, "\n")
		for _, other := range n.rig.nodes {
			if strings.Contains(named, other.clusterName()) != slices.Contains(others, other) {
				return fmt.Errorf("node %d has the problems %q", n.building, problems)
			}
		}
		return nil
	})
}

// buildFirstRelease builds the program from git's history once, and keeps it in the user's cache.
func (r *rig) buildFirstRelease() string {
	r.Helper()
	cache, err := os.UserCacheDir()
	r.check(err)
	path := filepath.Join(cache, "slwcache", "slwcache-"+firstRelease)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	source := r.TempDir()
	run := func(dir, program string, args ...string) error {
		cmd := exec.CommandContext(r.Context(), testenv.Program(r, program), args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", program, err, out)
		}
		return nil
	}
	if err := run(testenv.ModuleRoot(r), "git", "archive", "-o", filepath.Join(source, "source.tar"), firstRelease); err != nil {
		testenv.Lack(r, fmt.Sprintf("needs commit %s in git's history: %v", firstRelease, err))
	}
	r.check(run(source, "tar", "-xf", "source.tar"))
	partial := fmt.Sprintf("%s.%d", path, os.Getpid())
	r.check(run(source, "go", "build", "-buildvcs=false", "-o", partial, "./cmd/slwcache"))
	r.check(os.Rename(partial, path))
	return path
}
