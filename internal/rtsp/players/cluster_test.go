package players

import (
	"crypto/rand"
	"slices"
	"testing"

	"slwcache/internal/cluster"
	"slwcache/internal/rtsp"
)

func TestFFmpegDecodesWhatAPeerRelays(t *testing.T) {
	t.Parallel()
	p, c := ffmpeg(t), channels[0]
	o := broadcast(t, c)
	key, join := make([]byte, 32), []string(nil)
	_, _ = rand.Read(key)
	var proxies []*rtsp.Proxy
	var playing []*program
	for range 2 {
		member, err := cluster.Start(cluster.Config{Address: "127.0.0.1:0", Key: key, Join: join, Fronts: []string{"rtsp"}})
		must(t, err)
		t.Cleanup(func() { member.Close() })
		proxy, address := o.listen(t, member.Link("rtsp"), nil)
		join, proxies = append(join, member.Addr().String()), append(proxies, proxy)
		playing = append(playing, start(t, p.plain(c, "tcp", address)))
	}
	// If both began at the origin, the pictures span the change to the peer.
	playing[0].await(t, "one relays", func() bool { return proxies[0].Stats().BytesFromNeighbours+proxies[1].Stats().BytesFromNeighbours > 0 })
	relayed := o.onAir()
	for _, each := range playing {
		each.await(t, "relayed pictures come", func() bool {
			return slices.ContainsFunc(each.shown(), func(frame int) bool { return frame > relayed+group })
		})
		wantPlay(t, c, each)
	}
}
