package upstream

import (
	"net/http"
	"strconv"
	"strings"
)

// Starts returns, from the answer to PLAY, timestamps of the tracks that stand for one moment.
func (d Description) Starts(header http.Header) map[int]uint32 {
	starts := map[int]uint32{}
	for entry := range strings.SplitSeq(strings.Join(header.Values("RTP-Info"), ","), ",") {
		fields := parameters(entry)
		stamp, err := strconv.ParseInt(fields["rtptime"], 10, 64)
		// Servers give the URL whole or in part, and with a host name of their own.
		last := fields["url"][strings.LastIndexByte(fields["url"], '/')+1:]
		for i, t := range d.Tracks {
			if err == nil && last != "" && strings.HasSuffix(t.control, "/"+last) {
				starts[i] = uint32(stamp)
			}
		}
	}
	return starts
}
