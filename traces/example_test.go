package traces_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"slwcache/traces"
)

const sample = `Time;Channel;Piece;Viewer
0,5;news;1200;ann
2,25;news;1200;bob
`

// Open finds the format from the content: here, CSV as a spreadsheet saves it.
func ExampleOpen() {
	in, err := traces.Open([]string{"-"}, traces.Options{Stdin: strings.NewReader(sample)})
	if err != nil {
		log.Fatal(err)
	}
	batch := make([]traces.Request, 1024)
	for err == nil {
		var n int
		n, err = in.Read(batch)
		for _, r := range batch[:n] {
			fmt.Println(r.Time, in.ViewerName(r.Viewer), in.ChannelName(r.Channel), r.Piece)
		}
	}
	if in.Close(); !errors.Is(err, io.EOF) {
		log.Fatal(err)
	}
	// Output:
	// 500ms ann news 1200
	// 2.25s bob news 1200
}

func ExampleNewWriter() {
	w := traces.PaperWorkload()
	w.Channels, w.TopViewers = 1, 1
	trace, err := traces.Generate(w)
	if err != nil {
		log.Fatal(err)
	}
	batch := make([]traces.Request, 2)
	n, err := trace.Read(batch)
	if err != nil {
		log.Fatal(err)
	}
	out, err := traces.NewWriter(os.Stdout, traces.CSV, trace)
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(out.Write(batch[:n]), out.Close()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// time,channel,piece,viewer
	// 10.230146,1,1,1
	// 10.230535,1,2,1
}

func ExampleSummarize() {
	w := traces.PaperWorkload()
	w.Channels, w.TopViewers, w.Duration = 2, 20, time.Minute
	w.Lag = traces.Normal{Mean: 5, Deviation: 1}
	trace, err := traces.Generate(w)
	if err != nil {
		log.Fatal(err)
	}
	summary, err := traces.Summarize(trace)
	if err != nil {
		log.Fatal(err)
	}
	for _, c := range summary.Channels {
		fmt.Printf("channel %s: %d viewers, %.0f pieces a second, lag length %.0f s\n", c.Name, c.Viewers, c.PieceRate, c.LagLength)
	}
	// Output:
	// channel 1: 20 viewers, 44 pieces a second, lag length 3 s
	// channel 2: 14 viewers, 45 pieces a second, lag length 3 s
}

func ExampleParseDistribution() {
	lags, err := traces.ParseDistribution("uniform:2,10")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(lags.Quantile(0.5), lags.CDF(4))
	// Output: 6 0.25
}
