package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"slwcache/internal/lab"
)

// lostOrigin has the origin answer all nodes but one, which owns every third
// segment. The players give up on a segment sooner than a node gives up on the origin.
func lostOrigin(r *rig) {
	r.build(members, "--memory", "64MiB")
	healthy, victim := r.nodes[:members-1], r.nodes[members-1]
	conn, err := victim.Gateway.Dial(r.Context(), "tcp", origin(httpPort))
	r.check(err)
	uplink := conn.LocalAddr().(*net.TCPAddr).IP.String()
	r.check(conn.Close())

	var unanswered atomic.Int64
	s := r.newShow(bill{nodes: healthy, Show: lab.Show{Viewers: 4, Channels: 1, Duration: lab.MaxDuration, LagLength: maxLag, Patience: 8 * time.Second}})
	s.playHLS(func(origin http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			if strings.HasPrefix(req.RemoteAddr, uplink+":") {
				unanswered.Add(1)
				<-req.Context().Done()
				return
			}
			origin.ServeHTTP(w, req)
		})
	})
	r.await("the node has asked in vain", func() error {
		if unanswered.Load() == 0 {
			return fmt.Errorf("the viewers have counted %+v", s.web.Total())
		}
		return nil
	})
	for range 3 {
		s.awaitFetches("plays on", healthy, 1, members)
	}
	s.stop(healthy)
}
