package tv

import (
	_ "embed"
	"net"
	"os"
	"path/filepath"
	"strings"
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

func listens(addr string) error {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	return conn.Close()
}
