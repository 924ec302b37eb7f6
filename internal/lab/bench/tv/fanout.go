package tv

import (
	"context"
	_ "embed"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"slwcache/internal/lab/bench/measure"
)

// FanOut compares what relays spend on the same live streams.
type FanOut struct {
	Turns   int     `json:"turns"`
	Seconds float64 `json:"seconds"` // of each turn
	Relays  []Relay `json:"relays"`  // slwcache first
	// CPURatio is slwcache's CPU time over the peer's; nil without a peer.
	CPURatio *measure.Spread `json:"cpu_ratio,omitempty"`
}

// Relay is one program's part in a FanOut. Its Delivery covers all turns.
type Relay struct {
	Name string `json:"name"`
	Delivery
	MeanRate     measure.Spread `json:"mean_rate"`
	CPUPerStream measure.Spread `json:"cpu_per_stream"`
}

func (b *bench) measureFanOut(ctx context.Context) (FanOut, error) {
	all := []contender{b.slwcache()}
	if b.MediaMTX != "" {
		folder, err := os.MkdirTemp("", "slwcache-bench-")
		if err != nil {
			return FanOut{}, err
		}
		defer os.RemoveAll(folder)
		all = append(all, b.mediaMTX(folder))
	}
	length := max(b.Duration/time.Duration(b.Turns), time.Second)
	f := FanOut{Turns: b.Turns, Seconds: length.Seconds(), Relays: make([]Relay, len(all))}
	cpu, rate := make([][]float64, len(all)), make([][]float64, len(all))
	peerFirst := []int{1, 0}[2-len(all):]
	err := measure.ByTurns(b.Plan, "live streams", peerFirst, func(i int) error {
		m, err := b.measureCapacity(ctx, all[i], b.Live, 0, length)
		f.Relays[i].add(m.Delivery)
		cpu[i], rate[i] = append(cpu[i], m.CPUPerStream), append(rate[i], m.MeanRate)
		return err
	})
	if err != nil {
		return f, err
	}
	for i, who := range all {
		r := &f.Relays[i]
		r.Name, r.MeanRate, r.CPUPerStream = who.name, measure.SpreadOf(rate[i]), measure.SpreadOf(cpu[i])
	}
	if len(all) > 1 {
		f.CPURatio = new(measure.RatioOf(cpu[0], cpu[1]))
	}
	return f, nil
}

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
