package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"os/exec"
	"syscall"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// node is the program on one building's gateway.
type node struct {
	*lab.Campus
	rig      *rig
	building int
	admin    string // its address
	flags    []string
	cmd      *exec.Cmd
	ended    chan struct{} // closed when cmd has
	log      bytes.Buffer  // of all its processes; read only once they have ended
}

func (r *rig) addNode(flags ...string) *node {
	r.Helper()
	n := &node{Campus: r.district.Buildings[len(r.nodes)], rig: r, building: len(r.nodes), admin: admin.DefaultAddress}
	n.flags = append([]string{
		"--http", at(lab.GatewayAddr(), httpPort), "--origin", "http://" + origin(httpPort),
		"--rtsp", at(lab.GatewayAddr(), rtspPort), "--rtsp-origin", "rtsp://" + origin(rtspPort),
	}, flags...)
	r.adopt(n)
	n.start()
	return n
}

// adopt ends a node with the test, and shows its log if that has failed.
func (r *rig) adopt(n *node) {
	r.nodes = append(r.nodes, n)
	r.Cleanup(func() {
		if r.Failed() {
			s, _ := n.status() // all zero if it has ended
			r.Logf("node %d: %+v, %d resent, passed %+v", n.building, s.Traffic, s.Resent, s.Passed)
		}
		n.kill()
		if r.Failed() {
			r.Logf("node %d:\n%s", n.building, &n.log)
		}
	})
}

func (n *node) launch() {
	n.rig.Helper()
	n.cmd = exec.Command(n.rig.binary, append([]string{"run", "--lan", lab.LANInterface, "--admin", n.admin}, n.flags...)...)
	n.cmd.Stderr = &n.log
	n.rig.check(n.Gateway.Start(n.cmd))
	n.ended = make(chan struct{})
	go func() {
		_ = n.cmd.Wait() // the exit status says it all
		close(n.ended)
	}()
}

func (n *node) start() {
	n.rig.Helper()
	n.launch()
	n.rig.await("the node answers", func() error {
		_, err := n.status()
		return err
	})
}

func (n *node) kill() {
	if n.ended != nil {
		_ = n.cmd.Process.Kill() // it may have ended already
		<-n.ended
	}
}

func (n *node) hasEnded() bool {
	select {
	case <-n.ended:
		return true
	default:
		return false
	}
}

// exit waits for the process to end, and returns its status: -1 if it was killed.
func (n *node) exit() int {
	n.rig.Helper()
	testenv.Eventually(n.rig, "the process ends", n.hasEnded)
	return n.cmd.ProcessState.ExitCode()
}

func (n *node) signal(s syscall.Signal) { n.rig.check(n.cmd.Process.Signal(s)) }

func (n *node) status() (s admin.Status, err error) {
	text, err := n.Gateway.Get(context.Background(), "http://"+n.admin+"/status")
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	return s, err
}

func (n *node) mustStatus() admin.Status {
	n.rig.Helper()
	s, err := n.status()
	n.rig.check(err)
	return s
}
