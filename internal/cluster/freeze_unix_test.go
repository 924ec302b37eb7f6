//go:build unix

package cluster

import (
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

const childVariable = "SLWCACHE_TEST_MEMBER" // the seed and the key

func TestAFrozenMemberIsDroppedAndComesBack(t *testing.T) {
	if seed, text, ok := strings.Cut(os.Getenv(childVariable), " "); ok {
		key, _ := hex.DecodeString(text)
		startNode(t, Config{Name: "child", Key: key, Join: []string{seed}})
		_, _ = io.Copy(io.Discard, os.Stdin) // until the parent ends
		return
	}
	t.Parallel()
	nodes := startNodes(t, 2, DefaultLabels)
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), fmt.Sprintf("%s=%s %x", childVariable, nodes[0].config.Address, nodes[0].config.Key))
	if _, err := child.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = child.Process.Kill(); _ = child.Wait() })
	settleWith(t, 3, 1, nodes)

	if err := child.Process.Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	nodes = append(nodes, nodes[0].another(t, "n2", nil)) // a run that the child cannot finish
	settle(t, 3, nodes...)

	if err := child.Process.Signal(syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	settleWith(t, 4, 1, nodes)
}
