package tv

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"slwcache/internal/bench/measure"
)

const (
	own       = "slwcache"
	memory    = "2GiB" // more than the largest run broadcasts
	startTime = 30 * time.Second
)

//go:embed mediamtx.yml
var mediaMTXConfig string

// contender is a program that relays the origin's channels.
type contender struct {
	name string
	// anyStart is for one that keeps no past, and so cannot begin on a key frame.
	anyStart bool
	command  func(addr string) ([]string, error)
}

func (b *bench) slwcache() contender {
	return contender{name: own, command: func(addr string) ([]string, error) {
		return []string{b.Program, "run", "--rtsp", addr, "--rtsp-origin", b.origin.URL(), "--memory", memory, "--admin", ""}, nil
	}}
}

// mediaMTX keeps its settings in a folder.
func (b *bench) mediaMTX(folder string) contender {
	return contender{name: "mediamtx", anyStart: true, command: func(addr string) ([]string, error) {
		file := filepath.Join(folder, "mediamtx.yml")
		config := strings.NewReplacer("LISTEN", addr, "ORIGIN", b.origin.URL()).Replace(mediaMTXConfig)
		return []string{b.MediaMTX, file}, os.WriteFile(file, []byte(config), 0o600)
	}}
}

// relay is a running contender.
type relay struct {
	contender
	addr  string
	pid   int
	kill  context.CancelFunc
	ended context.Context
}

// startRelay returns once the relay listens.
func startRelay(ctx context.Context, who contender) (*relay, error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &relay{contender: who, addr: free.Addr().String()}
	free.Close()
	command, err := who.command(r.addr)
	if err != nil {
		return nil, err
	}
	ctx, r.kill = context.WithCancel(ctx)
	process := measure.Command(ctx, command)
	process.Stdout = process.Stderr // mediamtx says there why it fails
	if err := process.Start(); err != nil {
		r.kill()
		return nil, err
	}
	r.pid = process.Process.Pid
	var end context.CancelCauseFunc
	r.ended, end = context.WithCancelCause(context.Background())
	go func() {
		_, err := process.Finish()
		end(cmp.Or(err, errors.New("it ended early")))
	}()
	if err := r.await(); err != nil {
		r.stop()
		return nil, err
	}
	return r, nil
}

func (r *relay) await() error {
	for deadline := time.Now().Add(startTime); ; {
		conn, err := net.Dial("tcp", r.addr)
		if err == nil {
			return conn.Close()
		}
		if time.Now().After(deadline) {
			return err
		}
		if err := wait(r.ended, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

func (r *relay) stop() {
	r.kill()
	<-r.ended.Done()
}
