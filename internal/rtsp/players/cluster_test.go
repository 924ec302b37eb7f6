package players

import (
	"crypto/rand"
	"net/url"
	"testing"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/rtsp"
)

func TestFFmpegDecodesWhatANeighbourRelays(t *testing.T) {
	p, c := ffmpeg(t), channels[0]
	o := broadcast(t, c)
	key, join := make([]byte, 32), []string(nil)
	_, _ = rand.Read(key)
	var proxies []*rtsp.Proxy
	for range 2 {
		member, err := cluster.Start(cluster.Config{Address: "127.0.0.1:0", Key: key, Join: join, Fronts: []string{"rtsp"}})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { member.Close() })
		proxy, err := rtsp.Listen("127.0.0.1:0", rtsp.Config{Origin: &url.URL{Scheme: "rtsp", Host: o.addr}, Memory: 32 << 20, Neighbours: member.Link("rtsp")})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { proxy.Close() })
		join, proxies = append(join, member.Addr().String()), append(proxies, proxy)
	}
	var playing []*program
	for _, proxy := range proxies {
		playing = append(playing, start(t, p.plain(c, "tcp", "rtsp://"+proxy.Addr().String()+"/tv")))
	}
	// If both began at the origin, the pictures span the change to the neighbour.
	playing[0].await(t, "a relay", func() bool { return proxies[0].Stats().BytesFromNeighbours+proxies[1].Stats().BytesFromNeighbours > 0 })
	time.Sleep(time.Second)
	for _, each := range playing {
		wantUnbroken(t, numbers(each.awaitPictures(t, viewing)))
		wantSoundOf(t, each)
		wantNoComplaint(t, each)
	}
}
