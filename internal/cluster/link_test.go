package cluster

import (
	"bytes"
	"io"
	"net"
	"testing"
)

// connect returns both ends of a connection between two nodes' HTTP fronts.
func connect(t *testing.T, from, to *node) (dialled, accepted net.Conn) {
	t.Helper()
	dialled, err := from.Link("http").Dial(t.Context(), to.name)
	if err != nil {
		t.Fatal(err)
	}
	if accepted, err = to.Link("http").Accept(); err != nil {
		t.Fatal(err)
	}
	return dialled, accepted
}

func transfer(t *testing.T, from, to net.Conn, data []byte) {
	t.Helper()
	go func() {
		_, _ = from.Write(data)
		_ = from.Close()
	}()
	if got, err := io.ReadAll(to); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("got %d of %d bytes: %v", len(got), len(data), err)
	}
}

func TestEachNumberHasOneKeeperThatCanBeReached(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 3, DefaultLabels)
	for _, keeper := range nodes {
		number := uint64(300 + keeper.Status().Label)
		for _, n := range nodes {
			got := n.Link("http").Keeper(number)
			if n == keeper && got != "" || n != keeper && got != keeper.name {
				t.Errorf("%s gives %s's number to %q", n.name, keeper.name, got)
			}
		}
	}
	dialled, accepted := connect(t, nodes[1], nodes[2])
	if dialled.RemoteAddr().String() != "n2" || accepted.RemoteAddr().String() != "n1" {
		t.Errorf("the ends are %v and %v", dialled.RemoteAddr(), accepted.RemoteAddr())
	}
	data := bytes.Repeat(newKey(), 1<<16)
	transfer(t, accepted, dialled, data)
	if in, out := nodes[1].Status().Members[2].BytesIn, nodes[2].Status().Members[1].BytesOut; in != uint64(len(data)) || out != in {
		t.Errorf("counted %d in and %d out of %d", in, out, len(data))
	}
}
