package scale

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"slwcache/internal/lab/bench/replayspeed"
)

// input is a file of a size, which a command or a function writes. The zero input is none.
type input struct {
	name    string
	command string
	write   func(ctx context.Context, w io.Writer, n int64) error
}

var (
	longTrace    = input{name: "long-#.csv", command: "trace gen --duration #s"}
	crowdedTrace = input{name: "crowd-#.csv", command: "trace gen --duration 60s --channels 1 --scale 1 --top-viewers #"}
	packets      = input{name: "#.pcap", write: replayspeed.Generate}
	routerMap    = input{name: "#.map", write: writeMap}
	config       = input{name: "#.toml", write: writeConfig}
	guide        = input{name: "#.xml", write: writeGuide}
)

// provide makes an input, unless an earlier job has.
func (s runner) provide(ctx context.Context, in input, n int64) error {
	name := withSize(in.name, n)
	path := filepath.Join(s.dir, name)
	if _, err := os.Stat(path); err == nil || name == "" {
		return nil
	}
	if in.write == nil {
		return s.trial(withSize(in.command, n)+" --out "+name, nil).Run(ctx)
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(file) // keeps the first error for Flush
	return errors.Join(in.write(ctx, w, n), w.Flush(), file.Close())
}

// writeMap links each router to two of those before it.
func writeMap(_ context.Context, w io.Writer, routers int64) error {
	random := rand.New(rand.NewPCG(1, 0))
	for i := 1; i < int(routers); i++ {
		for _, j := range random.Perm(i)[:min(i, 2)] {
			fmt.Fprintf(w, "r%d r%d %d\n", i, j, 1+random.IntN(9))
		}
	}
	return nil
}

func writeConfig(_ context.Context, w io.Writer, origins int64) error {
	fmt.Fprintln(w, `http = "127.0.0.1:0"`)
	for i := range origins {
		fmt.Fprintf(w, "[[origin]]\nprefix = \"/%d/\"\nurl = \"http://127.0.0.1:1/%[1]d\"\nignore_query = [\"token\", \"expires\"]\n", i)
	}
	return nil
}

// writeGuide lists a week of half-hour programmes for one channel after another.
func writeGuide(_ context.Context, w io.Writer, programmes int64) error {
	const length, perChannel, layout = 30 * time.Minute, 7 * 48, "20060102150405 -0700"
	monday := time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)
	fmt.Fprintln(w, "<tv>")
	for i := int64(0); i*perChannel < programmes; i++ {
		fmt.Fprintf(w, "<channel id=\"%d.example\"><display-name>Channel %[1]d</display-name></channel>\n", i)
	}
	for i := range programmes {
		start := monday.Add(time.Duration(i%perChannel) * length)
		fmt.Fprintf(w, "<programme start=%q stop=%q channel=\"%d.example\"><title>Programme %d</title></programme>\n",
			start.Format(layout), start.Add(length).Format(layout), i/perChannel, i)
	}
	fmt.Fprintln(w, "</tv>")
	return nil
}
