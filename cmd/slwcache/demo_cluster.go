package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"slwcache/internal/demo"
	"slwcache/internal/units"
)

func writeCooperation(w io.Writer, c demo.Cooperation) {
	nodes := newTable("lrrrrrrr")
	nodes.row("MEMBER", "LABEL", "VIEWERS", "SERVED", "FROM UPSTREAM", "FROM NEIGHBOURS", "TO NEIGHBOURS", "MEMORY")
	for _, n := range c.Nodes {
		nodes.row(n.Name, strconv.Itoa(n.Label), units.Count(n.Viewers), units.Bytes(n.BytesServed), units.Bytes(n.BytesFetched),
			units.Bytes(n.BytesFromNeighbours), units.Bytes(n.BytesToNeighbours), units.Bytes(n.MemoryUsed))
	}
	nodes.write(w)
	fmt.Fprintln(w)

	t := newTable("lrrrr")
	t.row("PROTOCOL", "PIECES", "FETCHES A PIECE", "SAVED", "AT BEST ALONE")
	for _, p := range c.Protocols {
		t.row(strings.ToUpper(p.Protocol), units.Count(p.Distinct), fmt.Sprintf("%.2f", p.FetchesPerPiece), units.Percent(p.Saved), units.Percent(p.SavedAlone))
	}
	t.write(w)
	fmt.Fprintln(w)
}
