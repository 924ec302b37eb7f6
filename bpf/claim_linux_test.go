package bpf

import (
	"os"
	"os/exec"
	"testing"

	"github.com/vishvananda/netlink"

	"slwcache/internal/testenv"
)

func TestAnInterfaceIsFreeAfterCloseThoughAChildIsStarting(t *testing.T) {
	program := testenv.Program(t, "true")
	started := make(chan struct{})
	go func() {
		defer close(started)
		for range 50 {
			_ = exec.Command(program).Run()
		}
	}()
	defer func() { <-started }()
	link := &netlink.Dummy{LinkAttrs: netlink.LinkAttrs{Index: os.Getpid()}}
	for {
		held, err := claim(link, "test")
		check(t, err)
		check(t, held.Close())
		select {
		case <-started:
			return
		default:
		}
	}
}
