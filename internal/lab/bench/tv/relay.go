package tv

import (
	"context"
	_ "embed"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"slwcache/internal/lab/bench/measure"
)

const (
	own    = "slwcache"
	memory = "2GiB" // more than the largest run broadcasts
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
	*measure.Server
	addr string
}

// startRelay returns once the relay listens.
func startRelay(ctx context.Context, who contender) (*relay, error) {
	addr, err := measure.FreeAddress()
	if err != nil {
		return nil, err
	}
	command, err := who.command(addr)
	if err != nil {
		return nil, err
	}
	server, err := measure.Serve(ctx, command, (*exec.Cmd).Start)
	if err != nil {
		return nil, err
	}
	return &relay{who, server, addr}, server.Await(func() error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}
